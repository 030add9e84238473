# Example Prometheus rules. They expect every replica's /metrics to be scraped in one job named "herald".
groups:
  - name: herald
    rules:
      - alert: HeraldDown
        expr: absent(up{job="herald"} == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No Herald replica responds
          description: Nobody can agree to a policy, and no notice is sent.

      - alert: HeraldReplicaDown
        expr: up{job="herald"} == 0 and on (job) max by (job) (up{job="herald"}) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The Herald replica {{ $labels.instance }} does not respond
          description: The other replicas have taken over its work.

      - alert: HeraldPartDown
        expr: herald_up{job="herald"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Herald on {{ $labels.instance }} cannot use its {{ $labels.part }}
          description: GET /health on that replica gives the cause.

      # Every replica reports the leader's tasks, hence one alert per task. An outage has the alert above.
      - alert: HeraldTaskFailing
        expr: |
          max by (job, task) (
            herald_task_failing{job="herald"} == 1
            unless on (job, instance) herald_up{job="herald", part=~"database|homeserver"} == 0
          )
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Herald's background task {{ $labels.task }} keeps failing
          description: Run `herald status` for its last error. Herald keeps trying, and needs no restart.

      - alert: HeraldJobsFailing
        expr: max by (job, queue) (herald_jobs_failing{job="herald"}) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Jobs that keep failing in the queue {{ $labels.queue }} number {{ $value }}
          description: Run `herald status` for the commonest error. Herald keeps trying them.

      # The gauge, since the counter has no series until a replica's first failure, and increase() would miss it.
      - alert: HeraldDeliveriesFailed
        expr: max by (job) (herald_deliveries{job="herald", state="failed"} - min_over_time(herald_deliveries{job="herald", state="failed"}[1h])) > 0
        labels:
          severity: warning
        annotations:
          summary: Deliveries that failed in the last hour number {{ $value }}
          description: Run `herald status` for the reasons, mend the cause, and retry the notice.

      # A large server always has a few, so this watches for a rise. Those who were emailed instead do not count.
      - alert: HeraldPeopleUnreachable
        expr: |
          max by (job, policy) (
            herald_behind_accounts{job="herald", group="unreachable"}
            - min_over_time(herald_behind_accounts{job="herald", group="unreachable"}[6h])
          ) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: People whom Herald cannot tell about {{ $labels.policy }} have risen by {{ $value }}
          description: Run `herald policy status {{ $labels.policy }}` for the reasons. Herald keeps trying.

      # Deliveries of a paused or scheduled notice are "held", and do not count.
      - alert: HeraldQueueStuck
        expr: |
          max by (job) (sum by (job, instance) (herald_deliveries{job="herald", state=~"queued|sending|waiting"})) > 0
          unless
          sum by (job) (increase(herald_delivery_outcomes_total{job="herald", state=~"sent|skipped|failed"}[10m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: No delivery is finishing, with {{ $value }} to go
          description: Check `herald status`, and whether the homeserver is rate limiting Herald.
