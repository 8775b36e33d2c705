OPENQASM 3.0;
include "stdgates.inc";
bit[2] c1;
bit[2] c2;
bit[2] c3;
bit[2] c4;
bit[2] c5;
qubit[1] q;
qubit[1] ancilla;
sx q[0];
rz(2.498091544796509) q[0];
sx q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
sx ancilla[0];
rz(4.9137469011750206) ancilla[0];
sx ancilla[0];
rz(3*pi) ancilla[0];
barrier q[0], ancilla[0];
c1[0] = measure q[0];
c1[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c1[1]) {
  x ancilla[0];
}
if (c1 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.214297435588181) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
sx ancilla[0];
rz(4.9137469011750206) ancilla[0];
sx ancilla[0];
rz(3*pi) ancilla[0];
barrier q[0], ancilla[0];
c2[0] = measure q[0];
c2[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c2[1]) {
  x ancilla[0];
}
if (c2 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.214297435588181) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
sx ancilla[0];
rz(4.9137469011750206) ancilla[0];
sx ancilla[0];
rz(3*pi) ancilla[0];
barrier q[0], ancilla[0];
c3[0] = measure q[0];
c3[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c3[1]) {
  x ancilla[0];
}
if (c3 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.214297435588181) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
sx ancilla[0];
rz(4.9137469011750206) ancilla[0];
sx ancilla[0];
rz(3*pi) ancilla[0];
barrier q[0], ancilla[0];
c4[0] = measure q[0];
c4[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c4[1]) {
  x ancilla[0];
}
if (c4 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.214297435588181) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
sx ancilla[0];
rz(4.9137469011750206) ancilla[0];
sx ancilla[0];
rz(3*pi) ancilla[0];
barrier q[0], ancilla[0];
c5[0] = measure q[0];
c5[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c5[1]) {
  x ancilla[0];
}
if (c5 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.214297435588181) q[0];
sx q[0];
rz(3*pi) q[0];
