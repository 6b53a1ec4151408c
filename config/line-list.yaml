# One message or row for each case, corrected or withdrawn by its id:
# {"stream": "measles", "location": "05315", "date": "2026-03-04", "case_id": "A-17", "value": 34}
folder: {path: drop}
small_counts: {below: 5}      # no count under 5 leaves the service
streams:
  - name: measles
    period: week
    reports: cases
    locations: locations.csv
    value_name: age           # alerts say "median age 9 inside, 41 elsewhere"
    detectors:                # they share the one budget
      - negbin-lr             # too many cases in one place
      - latent-temporal       # too many everywhere
      - density-ratio         # other ages than usual
    alerts_per_year: 6
