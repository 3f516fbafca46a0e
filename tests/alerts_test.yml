rule_files: [../monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      # Everything is wrong in "bad", whose worker also vanishes after 70 minutes. Nothing is wrong in "good".
      - {series: 'up{job="mtrs"}', values: 1x120}
      - {series: 'mtrs_window_seconds{region="bad"}', values: 1800x70}
      - {series: 'mtrs_window_seconds{region="good"}', values: 1800x120}
      - {series: 'mtrs_last_decision_timestamp_seconds{region="bad"}', values: 0x70}
      - {series: 'mtrs_last_decision_timestamp_seconds{region="good"}', values: 0x30 1800x29 3600x29 5400x29}
      - {series: 'mtrs_decision_failures_total{region="bad",cause="router"}', values: 0x30 4+4x40}
      - {series: 'mtrs_decision_failures_total{region="good",cause="router"}', values: 0x58 1x60}
      - {series: 'mtrs_events_total{region="good"}', values: 0+100x120}
      - {series: mtrs_dead_letters_total, values: 0+3x30 100+10x40}
      - {series: 'mtrs_outcomes_total{region="bad",outcome="served"}', values: 0+5x70}
      - {series: 'mtrs_outcomes_total{region="bad",outcome="no_driver"}', values: 0x20 10+10x50}
      - {series: 'mtrs_outcomes_total{region="good",outcome="served"}', values: 0+5x120}
      - {series: 'mtrs_outcomes_total{region="good",outcome="cancelled"}', values: 0+9x120}
      - {series: 'mtrs_timetable_remaining_seconds{region="bad"}', values: 1209600x30 1123200x40}
      - {series: 'mtrs_timetable_remaining_seconds{region="good"}', values: 7776000x120}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20m, exp_samples: []}
      - expr: count by (alertname, region) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="MtrsWindowMissed",region="bad"}', value: 1}
          - {labels: '{alertname="MtrsRouterFailing",region="bad"}', value: 1}
          - {labels: '{alertname="MtrsDeadLetterSurge"}', value: 1}
          - {labels: '{alertname="MtrsShareServedFalling",region="bad"}', value: 1}
          - {labels: '{alertname="MtrsFeedExpiring",region="bad"}', value: 1}
      - expr: count by (region) (ALERTS{alertname="MtrsWindowMissed"})
        eval_time: 110m
        exp_samples: [{labels: '{region="bad"}', value: 1}]
  - interval: 1m
    input_series:
      # "good" stalls for a moment and restarts once.
      - {series: 'mtrs_stalled{instance="bad",cause="input"}', values: 0x10 1x20}
      - {series: 'mtrs_stalled{instance="good",cause="broker"}', values: 0x18 1 0x11}
      - {series: 'mtrs_restarts_total{instance="bad"}', values: 0x10 1+1x20}
      - {series: 'mtrs_restarts_total{instance="good"}', values: 0x18 1x12}
      - {series: 'up{job="mtrs",instance="bad"}', values: 1x10 0x20}
      - {series: 'up{job="mtrs",instance="good"}', values: 1x19 0 1x10}
      - {series: 'mtrs_topic_warnings{instance="bad"}', values: 0x10 2x20}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 9m, exp_samples: []}
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MtrsWorkerStalled",instance="bad"}', value: 1}
          - {labels: '{alertname="MtrsWorkerRestarting",instance="bad"}', value: 1}
          - {labels: '{alertname="MtrsWorkerDown",instance="bad"}', value: 1}
          - {labels: '{alertname="MtrsTopicsUnsafe"}', value: 1}
  - interval: 1m
    input_series:
      # "good" misses one reading's worth, and drives a tenth slower than planned. "few" has too few reports to tell.
      - {series: 'up{job="mtrs"}', values: 1x120}
      - {series: 'mtrs_realtime_in_use{region="bad",feed="metro"}', values: 1x30 0x90}
      - {series: 'mtrs_realtime_in_use{region="good",feed="metro"}', values: 1x99 0 1x20}
      - {series: 'mtrs_driving_seconds_total{region="bad",time="real"}', values: 0+900x120}
      - {series: 'mtrs_driving_seconds_total{region="bad",time="planned"}', values: 0+600x120}
      - {series: 'mtrs_driving_seconds_total{region="good",time="real"}', values: 0+660x120}
      - {series: 'mtrs_driving_seconds_total{region="good",time="planned"}', values: 0+600x120}
      - {series: 'mtrs_driving_seconds_total{region="few",time="real"}', values: 0+20x120}
      - {series: 'mtrs_driving_seconds_total{region="few",time="planned"}', values: 0+10x120}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 15m, exp_samples: []}
      - expr: count by (alertname, region) (ALERTS{alertstate="firing"})
        eval_time: 100m
        exp_samples:
          - {labels: '{alertname="MtrsRealtimeFeedDown",region="bad"}', value: 1}
          - {labels: '{alertname="MtrsCalibrationDrifted",region="bad"}', value: 1}
  - interval: 1m
    input_series:
      # A supervisor restarts "a" every ten minutes, and it never decides. "b" never even reads its log.
      - {series: 'mtrs_window_seconds{region="a"}', values: 1800x8 stale 1800x8 stale 1800x8 stale 1800x8 stale 1800x8}
      - {series: 'mtrs_last_decision_timestamp_seconds{region="a"}', values: 0x8 stale 0x8 stale 0x8 stale 0x8 stale 0x8}
      - {series: 'mtrs_windows_total{region="a"}', values: 0x8 stale 0x8 stale 0x8 stale 0x8 stale 0x8}
      - {series: 'mtrs_windows_total{region="b"}', values: 0x8 stale 0x8 stale 0x8 stale 0x8 stale 0x8}
      - {series: 'mtrs_log_lost_timestamp_seconds{region="a"}', values: 0x20 1230x5}
      - {series: 'mtrs_log_lost_timestamp_seconds{region="c"}', values: 0x120}
      - {series: 'mtrs_clock_skew_seconds{instance="w"}', values: 0x30 -3600x15}
      # The last worker's name goes from DNS, and its series with it.
      - {series: 'up{job="mtrs",instance="w"}', values: 1x48 stale}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 9m, exp_samples: []}
      - expr: count by (alertname, region) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="MtrsWindowMissed",region="a"}', value: 1}
          - {labels: '{alertname="MtrsRegionUnattended",region="b"}', value: 1}
          - {labels: '{alertname="MtrsLogLost",region="a"}', value: 1}
          - {labels: '{alertname="MtrsClockWrong"}', value: 1}
      - {expr: 'ALERTS{alertname="MtrsLogLost"}', eval_time: 85m, exp_samples: []}
    alert_rule_test:
      - alertname: MtrsWorkerDown
        eval_time: 56m
        exp_alerts:
          - exp_labels: {severity: critical, job: mtrs}
            exp_annotations:
              summary: Every worker is down
              action: A worker that cannot start says why in the last line of its log.
  - interval: 1m
    input_series:
      # A healthy morning in a calibrated city, which serves a third of its riders. The first start compiles for four
      # minutes; a second worker comes and goes; an upgrade replaces the first; a clock is set; Kafka is lost once.
      - {series: 'up{job="mtrs",instance="old"}', values: 0 1x69 0 stale}
      - {series: 'up{job="mtrs",instance="spare"}', values: _x20 1x20 0 stale}
      - {series: 'up{job="mtrs",instance="new"}', values: _x73 0 1x110}
      - {series: 'mtrs_windows_total{region="x",instance="old"}', values: _ 0x29 1x29 2x9 stale}
      - {series: 'mtrs_windows_total{region="x",instance="new"}', values: _x74 0x16 1x29 2x29 3x29}
      - {series: 'mtrs_window_seconds{region="x",instance="old"}', values: _x5 1800x65 stale}
      - {series: 'mtrs_window_seconds{region="x",instance="new"}', values: _x75 1800x105}
      - {series: 'mtrs_last_decision_timestamp_seconds{region="x",instance="old"}', values: _x5 280x25 1860x29 3660x9 stale}
      - {series: 'mtrs_last_decision_timestamp_seconds{region="x",instance="new"}', values: _x75 3660x15 5460x29 7260x29 9060x29}
      - {series: 'mtrs_log_lost_timestamp_seconds{region="x",instance="new"}', values: _x75 0x105}
      - {series: 'mtrs_outcomes_total{region="x",outcome="served",instance="old"}', values: _ 0x29 367x29 700x9 stale}
      - {series: 'mtrs_outcomes_total{region="x",outcome="no_time_saving",instance="old"}', values: _ 0x29 633x29 1300x9 stale}
      # The last window has 20 riders, of whom 3 are served.
      - {series: 'mtrs_outcomes_total{region="x",outcome="served",instance="new"}', values: _x74 0x16 300x29 550x29 553x29}
      - {series: 'mtrs_outcomes_total{region="x",outcome="no_time_saving",instance="new"}', values: _x74 0x16 700x29 1300x29 1317x29}
      - {series: 'mtrs_clock_skew_seconds{instance="new"}', values: _x74 0x20 90 2x80}
      - {series: 'mtrs_stalled{instance="new",cause="broker"}', values: _x74 0x40 1 0x60}
      - {series: 'mtrs_restarts_total{instance="new"}', values: _x74 0x40 1x61}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[3h])', eval_time: 175m, exp_samples: []}
  - interval: 10m
    input_series:
      # Few are served after midnight, every day: 10 of 100 in place of 60. On the third day so it stays.
      - {series: 'mtrs_outcomes_total{region="x",outcome="served"}', values: 0+60x120 7210+10x23 7500+60x119 14650+10x59}
      - {series: 'mtrs_outcomes_total{region="x",outcome="no_driver"}', values: 0+40x120 4890+90x23 7000+40x119 11850+90x59}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertname="MtrsShareServedFalling",alertstate="firing"}[20h])
        eval_time: 47h
        exp_samples: []
      - expr: count(ALERTS{alertname="MtrsShareServedFalling",alertstate="firing"})
        eval_time: 50h
        exp_samples: [{labels: '{}', value: 1}]
  - interval: 30m
    input_series:
      # Three riders a window, of whom five in six are served. After a day, "bad" serves none, and "good" has one
      # window in which it serves none.
      - {series: 'mtrs_outcomes_total{region="bad",outcome="served"}', values: 0+2.5x48 120x12}
      - {series: 'mtrs_outcomes_total{region="bad",outcome="no_driver"}', values: 0+0.5x48 27+3x11}
      - {series: 'mtrs_outcomes_total{region="good",outcome="served"}', values: 0+2.5x48 120+2.5x11}
      - {series: 'mtrs_outcomes_total{region="good",outcome="no_driver"}', values: 0+0.5x48 27+0.5x11}
    promql_expr_test:
      - expr: group by (region) (count_over_time(ALERTS{alertname="MtrsShareServedFalling",alertstate="firing"}[27h]))
        eval_time: 27h
        exp_samples: [{labels: '{region="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'mtrs_stranded_riders_total{region="bad",car="none"}', values: 0x5 1x40}
      - {series: 'mtrs_stranded_requests{region="bad"}', values: 0x5 1x24 0x15}
      - {series: 'mtrs_stranded_riders_total{region="good",car="found"}', values: 0x5 1x40}
      - {series: 'mtrs_stranded_requests{region="good"}', values: 0x5 1 0x39}
    promql_expr_test:
      - {expr: 'count by (region) (ALERTS{alertname="MtrsRidersStranded"})', eval_time: 7m, exp_samples: [{labels: '{region="bad"}', value: 1}]}
      - {expr: 'count by (region) (ALERTS{alertname="MtrsRidersStranded"})', eval_time: 28m, exp_samples: [{labels: '{region="bad"}', value: 1}]}
      - {expr: 'ALERTS{alertname="MtrsRidersStranded"}', eval_time: 35m, exp_samples: []}
  - interval: 1m
    input_series:
      - {series: 'mtrs_promises_total{region="bad",result="broken"}', values: 0x10 4x30}
      - {series: 'mtrs_outcomes_total{region="bad",outcome="served"}', values: 0+0.5x41}
      - {series: 'mtrs_promises_total{region="good",result="broken"}', values: 0x10 4x30}
      - {series: 'mtrs_outcomes_total{region="good",outcome="served"}', values: 0+5x41}
      - {series: 'mtrs_answer_duration_seconds_bucket{region="bad",le="5"}', values: 0+1x41}
      - {series: 'mtrs_answer_duration_seconds_bucket{region="bad",le="60"}', values: 0+9x41}
      - {series: 'mtrs_answer_duration_seconds_bucket{region="bad",le="+Inf"}', values: 0+9x41}
      - {series: 'mtrs_answer_duration_seconds_bucket{region="good",le="5"}', values: 0+8x41}
      - {series: 'mtrs_answer_duration_seconds_bucket{region="good",le="60"}', values: 0+9x41}
      - {series: 'mtrs_answer_duration_seconds_bucket{region="good",le="+Inf"}', values: 0+9x41}
    promql_expr_test:
      - {expr: 'count by (region) (ALERTS{alertname="MtrsPromisesBroken"})', eval_time: 30m, exp_samples: [{labels: '{region="bad"}', value: 1}]}
      - {expr: 'count by (region) (ALERTS{alertname="MtrsAnswersSlow",alertstate="firing"})', eval_time: 30m, exp_samples: [{labels: '{region="bad"}', value: 1}]}
