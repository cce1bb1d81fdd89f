site_name: surto
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would come from another site
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - Start: [tutorial.md, choosing.md, explorer.md, gallery.md]
  - Describe an outbreak: [scenarios.md, interventions.md, drift.md, structure.md, structure-data.md, individuals.md, networks.md, sbml.md]
  - Ask about it: [reproduction-numbers.md, exact.md, what-if.md, long-jobs.md]
  - Use data: [cases.md, rt.md, nowcasts.md, forecasts.md, forecasting-real-data.md, fitting.md, fitting-rio.md, own-algorithms.md]
  - Reference: [commands.md, python.md, api-scenarios.md, api-analyses.md, api-cases.md, api-compiled.md, api-results.md, results.md, limits.md]
  - Behind the answers: [methods.md, validation.md, skill.md, benchmarks.md, development.md]
