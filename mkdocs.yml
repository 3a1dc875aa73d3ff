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
  - Guide:
      - docs/guide/install.md
      - docs/guide/a-year.md
      - docs/guide/data.md
      - docs/guide/first-model.md
      - docs/guide/formulas.md
      - docs/guide/fitting.md
      - docs/guide/checking.md
      - docs/guide/random-effects.md
      - docs/guide/coming-from-sam.md
      - docs/guide/comparing.md
      - docs/guide/advice.md
      - docs/guide/harvest-rule.md
      - docs/guide/r.md
      - docs/guide/other-families.md
      - docs/guide/lengths.md
      - docs/guide/adding-a-family.md
  - Reference:
      - Contents: docs/reference/README.md
      - docs/reference/assessment-file.md
      - docs/reference/data.md
      - docs/reference/writing.md
      - docs/reference/lengths.md
      - docs/reference/formulas.md
      - docs/reference/model.md
      - docs/reference/state-space.md
      - docs/reference/sam.md
      - docs/reference/integrated.md
      - docs/reference/production.md
      - docs/reference/results.md
      - docs/reference/diagnostics.md
      - docs/reference/plots.md
      - docs/reference/exploring.md
      - docs/reference/advice.md
      - docs/reference/management.md
      - docs/reference/r.md
      - docs/reference/coming-from-fla4a.md
      - docs/reference/command.md
      - docs/reference/families.md
      - docs/reference/limits.md
      - docs/reference/api.md
  - File formats:
      - docs/reference/formats/tables.md
      - docs/reference/formats/r.md
      - docs/reference/formats/lowestoft.md
      - docs/reference/formats/netcdf.md
      - docs/reference/formats/iscam.md
      - docs/reference/formats/vpa2box.md
  - Published studies:
      - vignettes/bigeye.md
      - vignettes/iscam_hake.md
      - vignettes/bluefin_iscam.md
      - vignettes/bluefin_scaa_scal.md
      - vignettes/production.md
  - About:
      - docs/evidence.md
      - docs/literature.md
      - CONTRIBUTING.md
