# Daily counts, in the manner of New York City's health department: a prospective space-time
# permutation scan on a year of history, with a fixed recurrence interval as its threshold.
kafka:
  bootstrap_servers: 127.0.0.1:9092
streams:
  - name: vomiting
    period: day
    timezone: America/New_York
    locations: locations.csv
    schedule: "30 6 * * *"
    lag: 1                    # yesterday is left out
    detectors: permutation
    study_period: 365
    adjust_for_weekday: true  # weekday by location
    min_duration: 2
    max_duration: 30
    zones: {shape: circle, max_share: 0.5}
    replicates: 999
    recurrence_days: 100      # replace this with alerts_per_year to calibrate on the history
    calibration_years: 0      # and then remove this line
    # outbreaks: outbreaks.csv  # location,start,end; confirmed alerts are left out too
