MAX DEFLECTION OF STRUT 12
{{ load | width(8) }}{{ modulus | width(8) }}{{ depth | width(8) }}  2000.0     2.0
