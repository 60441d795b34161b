name: ccasep
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - astropy>=6
  - camb>=1.5
  - ducc0>=0.42
  - emcee>=3.1.5
  - healpy>=1.17
  - jinja2>=3.1
  - matplotlib>=3.9
  - numpy>=2
  - pandas>=2.2
  - platformdirs>=4
  - psutil>=5.9
  - pydantic>=2.9
  - pyyaml>=6
  - rich>=13
  - sacc>=2
  - scipy>=1.13
  - snakemake>=9.27,<10
