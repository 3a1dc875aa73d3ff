site_name: pya4a
hooks: [.ci/site_pages.py]
theme: {name: readthedocs, highlightjs: false}
extra_css: [docs/site.css]
markdown_extensions: [{pymdownx.highlight: {noclasses: true}}, pymdownx.superfences]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
nav:
  - README.md
  - Tutorials:
      - vignettes/first_assessment.md
      - vignettes/r_round_trip.md
      - Checking a fit by example: vignettes/checking_a_fit.md
      - vignettes/choosing_submodels.md
      - vignettes/state_space.md
      - vignettes/advice.md
      - vignettes/harvest_rule.md
      - vignettes/lengths_to_advice.md
      - vignettes/adding_a_family.md
  - Manual:
      - docs/coming-from-fla4a.md
      - docs/data.md
      - docs/writing.md
      - docs/lengths.md
      - docs/r.md
      - docs/formulas.md
      - docs/model.md
      - docs/state-space.md
      - docs/integrated.md
      - docs/production.md
      - docs/results.md
      - docs/diagnostics.md
      - docs/plots.md
      - docs/exploring.md
      - docs/advice.md
      - docs/management.md
      - docs/command.md
      - docs/families.md
      - docs/performance.md
  - File formats:
      - docs/formats/tables.md
      - docs/formats/r.md
      - docs/formats/lowestoft.md
      - docs/formats/netcdf.md
      - docs/formats/iscam.md
      - docs/formats/vpa2box.md
  - Published studies:
      - vignettes/bigeye.md
      - vignettes/iscam_hake.md
      - vignettes/bluefin_iscam.md
      - vignettes/bluefin_scaa_scal.md
      - Production models by example: vignettes/production.md
  - Reference:
      - docs/api.md
      - CONTRIBUTING.md
