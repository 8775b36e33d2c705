OPENQASM 3.0;
include "stdgates.inc";
gate rxx(p0) _gate_q_0, _gate_q_1 {
  h _gate_q_0;
  h _gate_q_1;
  cx _gate_q_0, _gate_q_1;
  rz(p0) _gate_q_1;
  cx _gate_q_0, _gate_q_1;
  h _gate_q_1;
  h _gate_q_0;
}
gate sxdg _gate_q_0 {
  s _gate_q_0;
  h _gate_q_0;
  s _gate_q_0;
}
gate ryy(p0) _gate_q_0, _gate_q_1 {
  sxdg _gate_q_0;
  sxdg _gate_q_1;
  cx _gate_q_0, _gate_q_1;
  rz(p0) _gate_q_1;
  cx _gate_q_0, _gate_q_1;
  sx _gate_q_0;
  sx _gate_q_1;
}
bit[2] c1;
bit[2] c2;
bit[2] c3;
bit[2] c4;
bit[2] c5;
bit[2] c6;
bit[2] c7;
qubit[2] q;
qubit[1] ancilla;
x q[0];
barrier q[0], q[1], ancilla[0];
rxx(1.1071487177940904) q[0], q[1];
ryy(1.1071487177940904) q[0], q[1];
barrier q[0], q[1], ancilla[0];
c1[0] = measure q[1];
barrier q[0], q[1], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c1[1] = measure ancilla[0];
barrier q[0], q[1], ancilla[0];
if (c1 == 0) {
  x q[0];
  x q[1];
}
x q[0];
x q[1];
barrier q[0], q[1], ancilla[0];
rxx(1.1071487177940904) q[0], q[1];
ryy(1.1071487177940904) q[0], q[1];
barrier q[0], q[1], ancilla[0];
c2[0] = measure q[1];
barrier q[0], q[1], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c2[1] = measure ancilla[0];
barrier q[0], q[1], ancilla[0];
if (c2 == 0) {
  x q[0];
  x q[1];
}
x q[0];
x q[1];
barrier q[0], q[1], ancilla[0];
rxx(1.1071487177940904) q[0], q[1];
ryy(1.1071487177940904) q[0], q[1];
barrier q[0], q[1], ancilla[0];
c3[0] = measure q[1];
barrier q[0], q[1], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c3[1] = measure ancilla[0];
barrier q[0], q[1], ancilla[0];
if (c3 == 0) {
  x q[0];
  x q[1];
}
x q[0];
x q[1];
barrier q[0], q[1], ancilla[0];
rxx(1.1071487177940904) q[0], q[1];
ryy(1.1071487177940904) q[0], q[1];
barrier q[0], q[1], ancilla[0];
c4[0] = measure q[1];
barrier q[0], q[1], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c4[1] = measure ancilla[0];
barrier q[0], q[1], ancilla[0];
if (c4 == 0) {
  x q[0];
  x q[1];
}
x q[0];
x q[1];
barrier q[0], q[1], ancilla[0];
rxx(1.1071487177940904) q[0], q[1];
ryy(1.1071487177940904) q[0], q[1];
barrier q[0], q[1], ancilla[0];
c5[0] = measure q[1];
barrier q[0], q[1], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c5[1] = measure ancilla[0];
barrier q[0], q[1], ancilla[0];
if (c5 == 0) {
  x q[0];
  x q[1];
}
x q[0];
x q[1];
barrier q[0], q[1], ancilla[0];
rxx(1.1071487177940904) q[0], q[1];
ryy(1.1071487177940904) q[0], q[1];
barrier q[0], q[1], ancilla[0];
c6[0] = measure q[1];
barrier q[0], q[1], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c6[1] = measure ancilla[0];
barrier q[0], q[1], ancilla[0];
if (c6 == 0) {
  x q[0];
  x q[1];
}
x q[0];
x q[1];
barrier q[0], q[1], ancilla[0];
rxx(1.1071487177940904) q[0], q[1];
ryy(1.1071487177940904) q[0], q[1];
barrier q[0], q[1], ancilla[0];
c7[0] = measure q[1];
barrier q[0], q[1], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c7[1] = measure ancilla[0];
barrier q[0], q[1], ancilla[0];
if (c7 == 0) {
  x q[0];
  x q[1];
}
x q[0];
x q[1];
