OPENQASM 3.0;
include "stdgates.inc";
bit[2] c1;
bit[2] c2;
bit[2] c3;
qubit[1] q;
qubit[1] ancilla;
h q[0];
ry(0) q[0];
barrier q[0], ancilla[0];
h q[0];
c1[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c1[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c1 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(0) q[0];
barrier q[0], ancilla[0];
h q[0];
c2[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c2[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c2 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(0) q[0];
barrier q[0], ancilla[0];
h q[0];
c3[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c3[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c3 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(0) q[0];
