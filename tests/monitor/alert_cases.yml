rule_files: [../../deploy/alerts.yml]
tests:
  - name: all is well
    interval: 1m
    input_series:
      - {series: 'up{job="fivezone"}', values: 1x20}
      - {series: 'fivezone_state{state="active"}', values: 1x20}
      - {series: 'fivezone_state{state="halted"}', values: 0x20}
      - {series: fivezone_alarms, values: 0x20}
      - {series: 'fivezone_symbol_halted{symbol="A"}', values: 0x20}
      - {series: fivezone_ready, values: 1x20}
      - {series: fivezone_market_open, values: 0x20}
      - {series: fivezone_broker_connected, values: 0x20}
      - {series: fivezone_day_pnl, values: 900x20}
      - {series: fivezone_max_daily_loss, values: 1000x20}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 20m, exp_samples: []}
  - name: all is wrong
    interval: 1m
    input_series:
      - {series: 'up{job="fivezone"}', values: 0x20}
      - {series: 'fivezone_state{state="active"}', values: 1x20}
      - {series: 'fivezone_state{state="halted"}', values: 1x20}
      - {series: fivezone_alarms, values: 1x20}
      - {series: 'fivezone_symbol_halted{symbol="A"}', values: 1x20}
      - {series: fivezone_ready, values: 0x20}
      - {series: fivezone_market_open, values: 1x20}
      - {series: fivezone_broker_connected, values: 0x20}
      - {series: fivezone_journal_writable, values: 0x20}
      - {series: 'fivezone_feed_stale{symbol="A"}', values: 1x20}
      - {series: fivezone_day_pnl, values: -900x20}
      - {series: fivezone_max_daily_loss, values: 1000x20}
      - {series: 'fivezone_position{symbol="A"}', values: -95x20}
      - {series: 'fivezone_max_position{symbol="A"}', values: 100x20}
      - {series: fivezone_loop_lag_seconds, values: 0.2x20}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 20m, exp_samples: [{labels: "{}", value: 11}]}
