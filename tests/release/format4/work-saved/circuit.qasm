OPENQASM 3.0;
include "stdgates.inc";
bit[2] c1;
bit[2] c2;
bit[2] c3;
bit[2] c4;
bit[2] c5;
bit[2] c6;
bit[2] c7;
bit[2] c8;
bit[2] c9;
bit[2] c10;
bit[2] c11;
bit[2] c12;
bit[2] c13;
bit[2] c14;
bit[2] c15;
bit[2] c16;
bit[2] c17;
bit[2] c18;
bit[2] c19;
bit[2] c20;
qubit[1] q;
qubit[1] ancilla;
h q[0];
ry(-0.9272952180016122) q[0];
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
ry(-0.9272952180016122) q[0];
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
ry(-0.9272952180016122) q[0];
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
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c4[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c4[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c4 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c5[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c5[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c5 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c6[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c6[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c6 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c7[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c7[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c7 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c8[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c8[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c8 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c9[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c9[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c9 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c10[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c10[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c10 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c11[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c11[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c11 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c12[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c12[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c12 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c13[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c13[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c13 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c14[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c14[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c14 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c15[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c15[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c15 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c16[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c16[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c16 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c17[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c17[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c17 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c18[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c18[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c18 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c19[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c19[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c19 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c20[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c20[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c20 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
