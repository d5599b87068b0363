"""Small instance files, written for these tests."""

CITIES = """NAME : five
COMMENT : a house: four walls and a gable
TYPE : TSP
DIMENSION : 5
EDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION
1 0 0
2 60 0
3 60 40
4 30 80
5 0 40
EOF
"""
COVER_BY_ROWS = """3 4
2 2 2 5
3 1 3 4
3 1 2 4
3 2 3 4
"""
COVER_BY_COLUMNS = """3 4
2 2 1 2
2 2 2 3
2 2 1 3
5 3 1 2 3
"""
ASSIGNMENT = """2 3
10 20 30
25 15 40
6 5 7
4 8 6
11 12
"""
MODEL = """NAME pair
OBJSENSE
 MAX
ROWS
 N GAIN
 L ONE
 L TWO
 L SHARED
COLUMNS
 M 'MARKER' 'INTORG'
 A GAIN 3 ONE 2
 A SHARED 1
 B GAIN 5 ONE 2
 B SHARED 2
 C GAIN 4 TWO 2
 C SHARED 1
 D GAIN 6 TWO 2
 D SHARED 3
 M 'MARKER' 'INTEND'
RHS
 R GAIN -10 ONE 3
 R TWO 3 SHARED 3.5
RANGES
 R SHARED 1.5
ENDATA
"""
BLOCKS = """PRESOLVED
0
NBLOCKS
2
BLOCK 1
ONE
BLOCK 2
TWO
MASTERCONSS
SHARED
"""
#: Each file with the best Lagrangian bound.
BOUNDS = {CITIES: 240.0, COVER_BY_ROWS: 3.0, COVER_BY_COLUMNS: 3.0, ASSIGNMENT: 70.0}


def write(folder, content, name="instance.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
