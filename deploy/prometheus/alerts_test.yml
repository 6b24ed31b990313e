# promtool test rules alerts_test.yml
# Each alert is seen both silent and firing.
rule_files:
  - alerts.yml

tests:
  - name: only standbys are left in one mesh, and nobody answers in another
    interval: 1m
    input_series:
      - {series: 'up{job="jrcasd", instance="a"}', values: 1x10}
      - {series: 'jrcas_leader{job="jrcasd", instance="a"}', values: 1x4 0x5}
      - {series: 'up{job="jrcasd-north", instance="b"}', values: 1x4 0x5}
      - {series: 'jrcas_leader{job="jrcasd-north", instance="b"}', values: 1x4 stale}
      - {series: 'up{job="printers", instance="c"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: JrcasNoLeader}
      - eval_time: 7m
        alertname: JrcasNoLeader
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: critical}
            exp_annotations:
              summary: No controller leads jrcasd. Nodes keep their last tables.
          - exp_labels: {job: jrcasd-north, severity: critical}
            exp_annotations:
              summary: No controller leads jrcasd-north. Nodes keep their last tables.
      - {eval_time: 10m, alertname: JrcasReplicaDown}

  - name: a standby takes over, and the nodes that were down stay down
    interval: 1m
    input_series:
      - {series: 'up{job="jrcasd", instance="a"}', values: 1x2 0x7}
      - {series: 'up{job="jrcasd", instance="b"}', values: 1x10}
      - {series: 'jrcas_leader{job="jrcasd", instance="a"}', values: 1x2 stale}
      - {series: 'jrcas_leader{job="jrcasd", instance="b"}', values: 0x2 1x7}
      - {series: 'jrcas_agents{job="jrcasd", instance="a", state="down"}', values: 0 2 2 stale}
      - {series: 'jrcas_agents{job="jrcasd", instance="b", state="down"}', values: _ _ _ 2x7}
      - {series: 'jrcas_agents{job="jrcasd", instance="b", state="in_sync"}', values: _ _ _ 9x7}
    alert_rule_test:
      - {eval_time: 5m, alertname: JrcasNoLeader}
      - {eval_time: 5m, alertname: JrcasNodesDown}
      - eval_time: 6m
        alertname: JrcasNodesDown
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: warning}
            exp_annotations: {summary: "Nodes down in jrcasd: 2."}
      - {eval_time: 7m, alertname: JrcasReplicaDown}
      - eval_time: 9m
        alertname: JrcasReplicaDown
        exp_alerts:
          - exp_labels: {job: jrcasd, instance: a, severity: warning}
            exp_annotations: {summary: The standby a does not answer.}

  - name: the plan is behind at every scrape, and then plans stop coming
    interval: 15s
    input_series:
      - {series: 'jrcas_plan_valid{job="jrcasd"}', values: 0x40}
      - {series: 'jrcas_plans_total{job="jrcasd", kind="repair"}', values: 0+5x20 100x19}
    alert_rule_test:
      - {eval_time: 5m, alertname: JrcasNoValidPlan}
      - eval_time: 9m
        alertname: JrcasNoValidPlan
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: critical}
            exp_annotations: {summary: The latest change to jrcasd has no plan.}

  - name: a quiet mesh with a valid plan
    interval: 1m
    input_series:
      - {series: 'jrcas_plan_valid{job="jrcasd"}', values: 1x30}
      - {series: 'jrcas_plans_total{job="jrcasd", kind="repair"}', values: 3x30}
      - {series: 'jrcas_solve_duration_seconds_bucket{job="jrcasd", kind="repair", le="5"}', values: 2x30}
      - {series: 'jrcas_solve_duration_seconds_bucket{job="jrcasd", kind="repair", le="+Inf"}', values: 3x30}
    alert_rule_test:
      - {eval_time: 30m, alertname: JrcasNoValidPlan}
      - {eval_time: 30m, alertname: JrcasSlowSolves}

  - name: errors of the planner, the store and a user
    interval: 1m
    input_series:
      - {series: 'jrcas_errors_total{job="jrcasd", kind="bad_input"}', values: 0+9x30}
      - {series: 'jrcas_errors_total{job="jrcasd", kind="planner_timeout"}', values: 0x4 1x25}
      - {series: 'jrcas_errors_total{job="jrcasd", kind="store"}', values: 0x4 3x25}
    alert_rule_test:
      - {eval_time: 4m, alertname: JrcasPlannerFailing}
      - {eval_time: 4m, alertname: JrcasStoreFailing}
      - eval_time: 6m
        alertname: JrcasPlannerFailing
        exp_alerts:
          - exp_labels: {job: jrcasd, kind: planner_timeout, severity: warning}
            exp_annotations: {summary: "The planner of jrcasd failed: planner_timeout."}
      - eval_time: 6m
        alertname: JrcasStoreFailing
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: critical}
            exp_annotations:
              summary: The state of jrcasd could not be saved, so changes were refused.
      - {eval_time: 25m, alertname: JrcasPlannerFailing}
      - {eval_time: 25m, alertname: JrcasStoreFailing}

  - name: most agents vanish, the rollout stops, and a demand gets nothing
    interval: 1m
    input_series:
      - {series: 'jrcas_timeouts_suspended{job="jrcasd"}', values: 0x4 1x15}
      - {series: 'jrcas_rollout_unsettled_seconds{job="jrcasd"}', values: 0 40 0 20 0 0+60x15}
      - {series: 'jrcas_unserved_demands{job="jrcasd"}', values: 0 1 1 0 0 3x15}
      - {series: 'jrcas_throughput_bytes_per_second{job="jrcasd"}', values: 100x20}
      - {series: 'jrcas_carried_bytes_per_second{job="jrcasd"}', values: 100 2 100 95 95 80x15}
      - {series: 'jrcas_tables_held{job="jrcasd"}', values: 1 0 0 0 0 1x15}
    alert_rule_test:
      - {eval_time: 9m, alertname: JrcasCarriesLessThanPlanned}
      - eval_time: 11m
        alertname: JrcasCarriesLessThanPlanned
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: warning}
            exp_annotations: {summary: The tables in force in jrcasd carry 80% of the plan.}
      - {eval_time: 6m, alertname: JrcasTablesHeld}
      - eval_time: 8m
        alertname: JrcasTablesHeld
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: critical}
            exp_annotations: {summary: "The controller of jrcasd has lost its state, and repairs nothing yet."}
      - {eval_time: 6m, alertname: JrcasMostAgentsGone}
      - eval_time: 8m
        alertname: JrcasMostAgentsGone
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: critical}
            exp_annotations: {summary: The controller of jrcasd has lost most of its agents at once.}
      - {eval_time: 7m, alertname: JrcasRolloutStuck}
      - eval_time: 10m
        alertname: JrcasRolloutStuck
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: warning}
            exp_annotations: {summary: The tables of jrcasd have not settled for 5m 0s.}
      - {eval_time: 14m, alertname: JrcasUnservedDemand}
      - eval_time: 16m
        alertname: JrcasUnservedDemand
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: warning}
            exp_annotations: {summary: "Demands that get nothing in jrcasd: 3."}

  - name: a guarantee is missed for a moment, and later for good
    interval: 30s
    input_series:
      - {series: 'jrcas_missed_guarantees{job="jrcasd"}', values: 0 0 1 0 0 0 2x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: JrcasGuaranteeMissed}
      - eval_time: 5m
        alertname: JrcasGuaranteeMissed
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: critical}
            exp_annotations: {summary: "Guarantees that jrcasd does not keep: 2."}

  - name: a hold is forgotten, and elsewhere a proposal
    interval: 1m
    input_series:
      - {series: 'jrcas_plan_held{job="jrcasd"}', values: 1x1450}
      - {series: 'jrcas_proposal_waiting{job="jrcasd-2"}', values: 1x70}
    alert_rule_test:
      - {eval_time: 59m, alertname: JrcasProposalWaiting}
      - eval_time: 61m
        alertname: JrcasProposalWaiting
        exp_alerts:
          - exp_labels: {job: jrcasd-2, severity: warning}
            exp_annotations: {summary: A better plan for jrcasd-2 waits for approval.}
      - {eval_time: 23h, alertname: JrcasPlanHeld}
      - eval_time: 24h1m
        alertname: JrcasPlanHeld
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: warning}
            exp_annotations: {summary: The plan of jrcasd has been held for a day.}

  - name: two routers get one id, and later a report is set aside
    interval: 1m
    input_series:
      - {series: 'jrcas_duplicate_ids{job="jrcasd"}', values: 0 0 1x10}
      - {series: 'jrcas_reports_set_aside{job="jrcasd"}', values: 0x5 2x6}
    alert_rule_test:
      - {eval_time: 2m, alertname: JrcasDuplicateId}
      - eval_time: 4m
        alertname: JrcasDuplicateId
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: critical}
            exp_annotations: {summary: "Ids that several routers of jrcasd use: 1."}
      - {eval_time: 4m, alertname: JrcasReportSetAside}
      - eval_time: 8m
        alertname: JrcasReportSetAside
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: warning}
            exp_annotations: {summary: "Reports with which jrcasd cannot be planned: 2."}

  - name: a node is pinned, and later answers again
    interval: 1m
    input_series:
      - {series: 'jrcas_pinned_nodes{job="jrcasd"}', values: 0 0 1x4 0x4}
    alert_rule_test:
      - {eval_time: 2m, alertname: JrcasNodePinned}
      - eval_time: 4m
        alertname: JrcasNodePinned
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: warning}
            exp_annotations: {summary: "Nodes of jrcasd that take no table: 1."}
      - {eval_time: 9m, alertname: JrcasNodePinned}

  - name: searches are long all along, and then repairs get slow too
    interval: 1m
    input_series:
      - {series: 'jrcas_solve_duration_seconds_bucket{job="jrcasd", kind="improve", le="5"}', values: 0x50}
      - {series: 'jrcas_solve_duration_seconds_bucket{job="jrcasd", kind="improve", le="10"}', values: 0+5x50}
      - {series: 'jrcas_solve_duration_seconds_bucket{job="jrcasd", kind="improve", le="+Inf"}', values: 0+5x50}
      - {series: 'jrcas_solve_duration_seconds_bucket{job="jrcasd", kind="repair", le="5"}', values: 0+5x20 100x29}
      - {series: 'jrcas_solve_duration_seconds_bucket{job="jrcasd", kind="repair", le="10"}', values: 0+5x50}
      - {series: 'jrcas_solve_duration_seconds_bucket{job="jrcasd", kind="repair", le="+Inf"}', values: 0+5x50}
    alert_rule_test:
      - {eval_time: 20m, alertname: JrcasSlowSolves}
      - eval_time: 40m
        alertname: JrcasSlowSolves
        exp_alerts:
          - exp_labels: {job: jrcasd, severity: warning}
            exp_annotations: {summary: One repair in twenty takes over 5 s in jrcasd.}

  - name: a certificate with 30 days and 5 minutes left
    interval: 1m
    input_series:
      - {series: 'jrcas_certificate_expiry_timestamp_seconds{job="jrcasd", instance="a"}', values: 2592300x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: JrcasCertificateExpiring}
      - eval_time: 6m
        alertname: JrcasCertificateExpiring
        exp_alerts:
          - exp_labels: {job: jrcasd, instance: a, severity: warning}
            exp_annotations: {summary: The certificate of a has less than 30 days left.}
