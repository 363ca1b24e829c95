package:
  name: otrare
  version: 0.3.0

source:
  path: ..

build:
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - otrare = otrare._cli.main:main

requirements:
  build:
    - ${{ compiler("cxx") }}
    - cmake >=3.18
    - ninja
  host:
    - python
    - pip
    - setuptools >=77
    - pybind11 >=2.12
    - eigen >=3.4,<4
  run:
    - python
    - openturns >=1.20
    - numpy >=1.24
    - scipy >=1.10
    - matplotlib-base >=3.6
    - threadpoolctl >=3
    - tqdm

tests:
  - script:
      - otrare run examples/truss.py --risk 1e-4
    files:
      source:
        - examples/truss.py

about:
  summary: "Rare-event reliability for OpenTURNS: intervals that hold, with few model calls"
  license: LGPL-3.0-or-later
  license_file:
    - COPYING
    - COPYING.LESSER
