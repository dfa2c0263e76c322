site_name: aerorisk
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - style.css
hooks:
  - tools/site_examples.py
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Tutorials:
      - first-assessment.md
      - python.md
      - other-tools.md
  - Structures and systems:
      - what-if.md
      - systems.md
      - requirements.md
      - simulators.md
      - few-calls.md
  - Satellite operations:
      - conjunction.md
      - operations.md
  - Range safety:
      - fallout.md
      - launch.md
      - impacts.md
  - Safety reviews:
      - review.md
      - validation.md
      - figures.md
  - Developers:
      - plugins.md
      - architecture.md
      - contributing.md
  - Reference:
      - scenario.md
      - methods.md
      - reference/keys.md
      - reference/methods.md
      - reference/checks.md
      - How things work: reference/details.md
      - reference/commands.md
      - reference/functions.md
