*HEADING
A flat steel tie, 1000 mm long and 10 mm thick, in tension
*NODE, NSET=NALL
1, 0.0, 0.0, 0.0
2, 0.0, {{ width }}, 0.0
3, 0.0, {{ width }}, 10.0
4, 0.0, 0.0, 10.0
5, 500.0, 0.0, 0.0
6, 500.0, {{ width }}, 0.0
7, 500.0, {{ width }}, 10.0
8, 500.0, 0.0, 10.0
9, 1000.0, 0.0, 0.0
10, 1000.0, {{ width }}, 0.0
11, 1000.0, {{ width }}, 10.0
12, 1000.0, 0.0, 10.0
*ELEMENT, TYPE=C3D8, ELSET=EALL
1, 1, 2, 3, 4, 5, 6, 7, 8
2, 5, 6, 7, 8, 9, 10, 11, 12
*NSET, NSET=ROOT
1, 2, 3, 4
*NSET, NSET=TIP
9, 10, 11, 12
*MATERIAL, NAME=STEEL
*ELASTIC
{{ modulus }}, 0.3
*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL
*BOUNDARY
ROOT, 1, 1
1, 2, 3
2, 3, 3
*STEP
*STATIC
*CLOAD
TIP, 1, {{ force / 4 }}
*NODE PRINT, NSET=NALL
U
*EL PRINT, ELSET=EALL
S
*END STEP
