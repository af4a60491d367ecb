An RC stage driven by a step
V1 in 0 PULSE(0 1 0 1p 1p 1 2)
R1 in out {{ resistance }}
C1 out 0 {{ capacitance }}
.tran 5n 5u
.meas tran delay WHEN v(out)=0.5 RISE=1
.end
