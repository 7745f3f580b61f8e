"""Regenerate the .msh files from their .geo sources. Needs `pip install gmsh`."""

from pathlib import Path

import gmsh

for source in sorted(Path(__file__).parent.glob("*.geo")):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(source))
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    gmsh.write(str(source.with_suffix(".msh")))
    print(source.stem, len(gmsh.model.mesh.getNodes()[0]), "nodes")
    gmsh.finalize()
