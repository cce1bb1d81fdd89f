site_name: surto
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would come from another site
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - Start: [tutorial.md, choosing.md, explorer.md, gallery.md]
  - Describe an outbreak: [scenarios.md, interventions.md, structure.md, structure-data.md, individuals.md, networks.md, sbml.md]
  - Ask about it: [reproduction-numbers.md, exact.md, what-if.md, cases.md, fitting.md, fitting-rio.md, long-jobs.md]
  - Reference: [commands.md, python.md, results.md, limits.md]
  - Behind the answers: [methods.md, validation.md, benchmarks.md, development.md]
