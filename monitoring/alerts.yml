groups:
  - name: mtrs
    rules:
      - alert: MtrsWindowMissed
        # Looking back keeps the alert alive when the region's last worker is gone, and its gauges with it.
        expr: >-
          time() - max by (region) (max_over_time(mtrs_last_decision_timestamp_seconds[1d]))
          > max by (region) (last_over_time(mtrs_window_seconds[1d])) + 300
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.region }} has missed a window"
          action: Check /readyz on the workers, then mtrs_decision_failures_total by cause. Requests are kept meanwhile.
      - alert: MtrsRegionUnattended
        # Every worker counts each region's windows, but only one that has read the region's log knows the last.
        expr: >-
          group by (region) (last_over_time(mtrs_windows_total[5m]))
          unless group by (region) (last_over_time(mtrs_last_decision_timestamp_seconds[5m]))
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "No worker holds {{ $labels.region }}"
          action: Check /readyz on the workers, and that all of them are scraped.
      - alert: MtrsLogLost
        expr: time() - max by (region) (max_over_time(mtrs_log_lost_timestamp_seconds[1h]) > 0) < 3600
        labels: {severity: critical}
        annotations:
          summary: "The log of {{ $labels.region }} was lost, and its open bookings with it"
          action: Run `mtrs resend`, and tell the dispatcher that rides announced before now are no longer mended.
      - alert: MtrsClockWrong
        expr: max by (instance) (abs(mtrs_clock_skew_seconds)) > 30
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} is not Kafka's"
          action: Set whichever is wrong. Windows follow the brokers' time, so if it is theirs, do it now.
      - alert: MtrsWorkerStalled
        # Looking back bridges the moments in which a worker starts itself again.
        expr: max by (instance, cause) (max_over_time(mtrs_stalled[1m])) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} makes no progress: {{ $labels.cause }}"
          action: Its /readyz and its log name the cause and the cure. Bookings wait in Kafka meanwhile.
      - alert: MtrsWorkerRestarting
        expr: max by (instance) (increase(mtrs_restarts_total[15m])) > 3
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps starting again"
          action: Its log gives the cause and the cure at each "starting again".
      - alert: MtrsWorkerDown
        # A worker that is found by its DNS name is no longer scraped once it is gone.
        expr: up{job="mtrs"} == 0 or absent(up{job="mtrs"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.instance \"Every worker\" }} is down"
          action: A worker that cannot start says why in the last line of its log.
      - alert: MtrsTopicsUnsafe
        expr: max(mtrs_topic_warnings) > 0
        labels: {severity: warning}
        annotations:
          summary: A topic could lose records, keeps them too long, or cannot be checked or trimmed
          action: A worker's log gives each cure as it starts. Apply them, then restart the workers.
      - alert: MtrsRouterFailing
        expr: sum by (region) (increase(mtrs_decision_failures_total{cause="router"}[5m])) > 2
        labels: {severity: critical}
        annotations:
          summary: "The router of {{ $labels.region }} is failing"
          action: The worker's log has the cause. Restore the server, or restart the workers with --router embedded.
      - alert: MtrsDeadLetterSurge
        expr: >-
          sum(increase(mtrs_dead_letters_total[10m])) > 20
          and sum(increase(mtrs_dead_letters_total[10m])) > 0.05 * sum(increase(mtrs_events_total[10m]))
        labels: {severity: warning}
        annotations:
          summary: Over 5% of input is being refused
          action: Read the reasons with `mtrs tail --topic dead-letters`, fix the producer, and send the records again.
      - record: mtrs:served:30m
        expr: sum by (region) (increase(mtrs_outcomes_total{outcome="served"}[30m]))
      - record: mtrs:answered:30m
        expr: sum by (region) (increase(mtrs_outcomes_total{outcome!="cancelled"}[30m]))
      - record: mtrs:served_usually:30m
        # At the region's own share: that of the past week, or of this time a day or a week ago where that was lower.
        expr: >-
          mtrs:answered:30m * min by (region) (
          sum by (region) (increase(mtrs_outcomes_total{outcome="served"}[7d] offset 30m))
          / (sum by (region) (increase(mtrs_outcomes_total{outcome!="cancelled"}[7d] offset 30m)) > 50)
          or label_replace(mtrs:served:30m offset 1d / (mtrs:answered:30m offset 1d > 0), "ago", "1d", "", "")
          or label_replace(mtrs:served:30m offset 7d / (mtrs:answered:30m offset 7d > 0), "ago", "7d", "", ""))
      # A small scheme has too few riders in one window to tell, so the same is worked out over three hours.
      - record: mtrs:served:3h
        expr: sum by (region) (increase(mtrs_outcomes_total{outcome="served"}[3h]))
      - record: mtrs:answered:3h
        expr: sum by (region) (increase(mtrs_outcomes_total{outcome!="cancelled"}[3h]))
      - record: mtrs:share_usually:3h
        # Never above 0.9, so that a scheme which has served everyone so far may still turn a rider away.
        expr: >-
          clamp_max(min by (region) (
          sum by (region) (increase(mtrs_outcomes_total{outcome="served"}[7d] offset 3h))
          / (sum by (region) (increase(mtrs_outcomes_total{outcome!="cancelled"}[7d] offset 3h)) > 15)
          or label_replace(mtrs:served:3h offset 1d / (mtrs:answered:3h offset 1d > 0), "ago", "1d", "", "")
          or label_replace(mtrs:served:3h offset 7d / (mtrs:answered:3h offset 7d > 0), "ago", "7d", "", "")), 0.9)
      - alert: MtrsShareServedFalling
        # In each half, the tests after the first keep chance among a few riders from counting.
        expr: >-
          (mtrs:served:30m < 0.6 * mtrs:served_usually:30m
          and mtrs:served:30m < mtrs:served_usually:30m - 4 * sqrt(mtrs:served_usually:30m))
          or (mtrs:served:3h < 0.6 * mtrs:share_usually:3h * mtrs:answered:3h
          and mtrs:answered:3h - mtrs:served:3h > 4.5
          and mtrs:served:3h < mtrs:share_usually:3h * mtrs:answered:3h
          - 3.5 * sqrt(mtrs:answered:3h * mtrs:share_usually:3h * (1 - mtrs:share_usually:3h)))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.region }} serves far fewer of its riders than it usually does"
          action: See the outcomes by reason. no_driver and outcompeted call for drivers, no_timetable for a newer feed.
      - alert: MtrsRidersStranded
        # Any one of them. A large service raises the first number.
        expr: >-
          sum by (region) (increase(mtrs_stranded_riders_total{car="none"}[15m])) > 0
          or max by (region) (min_over_time(mtrs_stranded_requests[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Riders in {{ $labels.region }} have lost their ride, and no other car was found"
          action: The board lists them. Send an offer, such as a taxi's, and those who still wait are tried at once.
      - alert: MtrsPromisesBroken
        # More than one in ten of late, and at least three. The board lists every one.
        expr: >-
          sum by (region) (increase(mtrs_promises_total{result="broken"}[1h])) > 2.5
          and sum by (region) (increase(mtrs_promises_total{result="broken"}[1h]))
          > 0.1 * sum by (region) (increase(mtrs_outcomes_total{outcome="served"}[1h]))
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.region }} is breaking the promises that it made to riders"
          action: The board lists them. Look for a lost or late van, or cancelled trains, and add a shift.
      - alert: MtrsAnswersSlow
        expr: >-
          histogram_quantile(0.5, sum by (region, le) (rate(mtrs_answer_duration_seconds_bucket[10m]))) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Most firm bookings in {{ $labels.region }} wait over five seconds for their answer"
          action: A large import causes this until it is through. Otherwise, check the router and the machine's load.
      - alert: MtrsFeedExpiring
        expr: min by (region) (mtrs_timetable_remaining_seconds) < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "A timetable of {{ $labels.region }} ends within 14 days"
          action: Run `mtrs city build` on a newer feed into the same folder. Workers use it from the next window.
      - alert: MtrsRealtimeFeedDown
        expr: min by (region, feed) (mtrs_realtime_in_use) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.region }} has fallen back to the timetable of {{ $labels.feed }}"
          action: Rides no longer follow its late vehicles. The worker's log says why the feed cannot be used.
      - alert: MtrsCalibrationDrifted
        expr: >-
          abs(sum by (region) (increase(mtrs_driving_seconds_total{time="real"}[6h]))
          / sum by (region) (increase(mtrs_driving_seconds_total{time="planned"}[6h])) - 1) > 0.25
          and sum by (region) (increase(mtrs_driving_seconds_total{time="planned"}[6h])) > 4 * 3600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Drivers in {{ $labels.region }} report times over 25% from those planned"
          action: Unless it is a day of snow or roadworks, run `mtrs city calibrate --rides` on the recent records.
