site_name: SECMACE
use_directory_urls: false  # so that site/index.html works without a server
exclude_docs: tools/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
plugins: [search]
markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
nav:
  - Start:
      - index.md
      - start/demo.md
      - start/deployment.md
      - start/first-unit.md
  - Concepts:
      - concepts/glossary.md
      - concepts/cases.md
      - concepts/threat-model.md
      - concepts/time.md
      - concepts/going-back.md
      - concepts/storage.md
      - concepts/retention.md
  - Operate:
      - operate/console.md
      - operate/sign-on.md
      - Vehicles:
          - operate/fleets.md
          - operate/fleet-import.md
          - operate/kinds.md
          - operate/offline.md
          - operate/eviction.md
          - operate/consent.md
          - operate/bound-tickets.md
          - operate/reports.md
          - operate/crls.md
      - Keys and trust:
          - operate/keys.md
          - operate/new-root.md
          - operate/hsm.md
          - operate/compromised-keys.md
          - operate/federation.md
          - operate/partners.md
          - operate/ldap.md
      - Running a node:
          - operate/systemd.md
          - operate/by-commands.md
          - operate/monitoring.md
          - operate/faults.md
          - operate/backup.md
          - operate/log-copy.md
          - operate/upgrade.md
          - operate/change-url.md
          - operate/audit-log.md
          - operate/floods.md
      - Scaling:
          - operate/planning.md
          - operate/replay.md
          - operate/replicas.md
          - operate/failover.md
          - operate/citus.md
  - Integrate:
      - integrate/obu.md
      - integrate/radio.md
      - integrate/other-roots.md
      - protocol.md
      - integrate/distribution.md
      - integrate/ieee1609dot2.md
      - integrate/etsi.md
      - integrate/management-api.md
      - integrate/scripts.md
  - Reference:
      - reference/commands.md
      - reference/obu-commands.md
      - reference/settings.md
      - reference/node-file.md
      - reference/scheduled-tasks.md
      - reference/performance.md
      - reference/certificate-policy.md
      - reference/releases.md
  - Contribute:
      - contribute/contributing.md
      - architecture.md
      - contribute/fault-trials.md
