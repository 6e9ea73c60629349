# The official FEniCSx, for conda users, make and the Docker image. pip adds cpbfem itself.
name: cpbfem
channels:
  - conda-forge
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - slepc4py
  - mpich
  - mpi4py>=4
  - libblas=*=*openblas
  - c-compiler
  - pip
variables:
  PYTHONNOUSERSITE: "1"  # packages in ~/.local would come before these
