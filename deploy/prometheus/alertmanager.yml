# Outbreaks, from surveil's own sink, and faults, from Prometheus, go to different people.
# Both receivers are empty: add your mail, chat or pager to them.
route:
  receiver: operators
  group_by: [alertname]
  routes:
    - matchers: ['alert_id =~ ".+"']
      receiver: epidemiologists
      group_by: ["..."]
      # An update changes no label, so it is passed on only when this time has run out.
      repeat_interval: 120h

receivers:
  - name: operators
  - name: epidemiologists
