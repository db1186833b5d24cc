site_name: tendon_control
site_description: ROS 2 control for tendon-driven fingers and hands, and for stepper arms
strict: true
use_directory_urls: false  # so that the built pages also open straight from the disk
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would be fetched from the network
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks: [docs/api_hook.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Home: index.md
  - Getting started:
      - getting-started/install.md
      - getting-started/first-run.md
      - getting-started/your-own-robot.md
  - How-to guides:
      - how-to/describe-a-robot.md
      - how-to/identify-a-robot.md
      - how-to/load-an-mjcf-model.md
      - how-to/open-hands.md
      - how-to/follow-a-path.md
      - how-to/press-with-a-force.md
      - how-to/lay-a-tool-flat.md
      - how-to/hold-an-object.md
      - how-to/control-torque-motors.md
      - how-to/solve-inverse-kinematics.md
      - how-to/analyse-forces.md
      - how-to/inspect-a-run.md
      - how-to/test-robustness.md
      - how-to/use-mujoco.md
      - how-to/stepper-boards.md
      - how-to/use-ros.md
      - how-to/use-ros2-control.md
      - how-to/use-from-python.md
      - how-to/write-a-back-end.md
      - how-to/write-a-force-law.md
      - how-to/write-a-stage.md
  - Explanation:
      - explanation/architecture.md
      - explanation/force-control.md
      - explanation/force-observer.md
      - explanation/force-laws-compared.md
      - explanation/grasping.md
      - explanation/kinematics.md
      - explanation/dynamics.md
      - explanation/force-analysis.md
      - explanation/safety.md
      - explanation/cross-checks.md
      - explanation/simulation.md
      - explanation/performance.md
  - Reference:
      - reference/commands.md
      - reference/files.md
      - reference/settings.md
      - reference/references.md
      - reference/run-folder.md
      - reference/verdict.md
      - reference/faults.md
      - reference/force-problems.md
      - reference/boards.md
      - reference/protocol.md
      - reference/ros.md
      - reference/python.md
  - glossary.md
  - contributing.md
