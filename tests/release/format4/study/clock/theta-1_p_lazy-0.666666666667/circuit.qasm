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
bit[2] c21;
bit[2] c22;
bit[2] c23;
bit[2] c24;
bit[2] c25;
bit[2] c26;
bit[2] c27;
bit[2] c28;
bit[2] c29;
bit[2] c30;
bit[2] c31;
bit[2] c32;
bit[2] c33;
bit[2] c34;
bit[2] c35;
bit[2] c36;
bit[2] c37;
bit[2] c38;
bit[2] c39;
bit[2] c40;
bit[2] c41;
bit[2] c42;
bit[2] c43;
bit[2] c44;
bit[2] c45;
bit[2] c46;
bit[2] c47;
bit[2] c48;
qubit[1] q;
qubit[1] ancilla;
sx q[0];
rz(2.5707963267948966) q[0];
sx q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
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
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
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
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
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
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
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
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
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
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c6[0] = measure q[0];
c6[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c6[1]) {
  x ancilla[0];
}
if (c6 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c7[0] = measure q[0];
c7[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c7[1]) {
  x ancilla[0];
}
if (c7 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c8[0] = measure q[0];
c8[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c8[1]) {
  x ancilla[0];
}
if (c8 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c9[0] = measure q[0];
c9[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c9[1]) {
  x ancilla[0];
}
if (c9 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c10[0] = measure q[0];
c10[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c10[1]) {
  x ancilla[0];
}
if (c10 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c11[0] = measure q[0];
c11[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c11[1]) {
  x ancilla[0];
}
if (c11 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c12[0] = measure q[0];
c12[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c12[1]) {
  x ancilla[0];
}
if (c12 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c13[0] = measure q[0];
c13[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c13[1]) {
  x ancilla[0];
}
if (c13 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c14[0] = measure q[0];
c14[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c14[1]) {
  x ancilla[0];
}
if (c14 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c15[0] = measure q[0];
c15[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c15[1]) {
  x ancilla[0];
}
if (c15 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c16[0] = measure q[0];
c16[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c16[1]) {
  x ancilla[0];
}
if (c16 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c17[0] = measure q[0];
c17[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c17[1]) {
  x ancilla[0];
}
if (c17 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c18[0] = measure q[0];
c18[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c18[1]) {
  x ancilla[0];
}
if (c18 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c19[0] = measure q[0];
c19[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c19[1]) {
  x ancilla[0];
}
if (c19 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c20[0] = measure q[0];
c20[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c20[1]) {
  x ancilla[0];
}
if (c20 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c21[0] = measure q[0];
c21[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c21[1]) {
  x ancilla[0];
}
if (c21 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c22[0] = measure q[0];
c22[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c22[1]) {
  x ancilla[0];
}
if (c22 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c23[0] = measure q[0];
c23[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c23[1]) {
  x ancilla[0];
}
if (c23 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c24[0] = measure q[0];
c24[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c24[1]) {
  x ancilla[0];
}
if (c24 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c25[0] = measure q[0];
c25[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c25[1]) {
  x ancilla[0];
}
if (c25 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c26[0] = measure q[0];
c26[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c26[1]) {
  x ancilla[0];
}
if (c26 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c27[0] = measure q[0];
c27[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c27[1]) {
  x ancilla[0];
}
if (c27 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c28[0] = measure q[0];
c28[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c28[1]) {
  x ancilla[0];
}
if (c28 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c29[0] = measure q[0];
c29[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c29[1]) {
  x ancilla[0];
}
if (c29 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c30[0] = measure q[0];
c30[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c30[1]) {
  x ancilla[0];
}
if (c30 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c31[0] = measure q[0];
c31[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c31[1]) {
  x ancilla[0];
}
if (c31 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c32[0] = measure q[0];
c32[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c32[1]) {
  x ancilla[0];
}
if (c32 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c33[0] = measure q[0];
c33[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c33[1]) {
  x ancilla[0];
}
if (c33 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c34[0] = measure q[0];
c34[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c34[1]) {
  x ancilla[0];
}
if (c34 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c35[0] = measure q[0];
c35[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c35[1]) {
  x ancilla[0];
}
if (c35 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c36[0] = measure q[0];
c36[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c36[1]) {
  x ancilla[0];
}
if (c36 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c37[0] = measure q[0];
c37[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c37[1]) {
  x ancilla[0];
}
if (c37 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c38[0] = measure q[0];
c38[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c38[1]) {
  x ancilla[0];
}
if (c38 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c39[0] = measure q[0];
c39[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c39[1]) {
  x ancilla[0];
}
if (c39 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c40[0] = measure q[0];
c40[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c40[1]) {
  x ancilla[0];
}
if (c40 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c41[0] = measure q[0];
c41[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c41[1]) {
  x ancilla[0];
}
if (c41 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c42[0] = measure q[0];
c42[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c42[1]) {
  x ancilla[0];
}
if (c42 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c43[0] = measure q[0];
c43[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c43[1]) {
  x ancilla[0];
}
if (c43 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c44[0] = measure q[0];
c44[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c44[1]) {
  x ancilla[0];
}
if (c44 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c45[0] = measure q[0];
c45[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c45[1]) {
  x ancilla[0];
}
if (c45 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c46[0] = measure q[0];
c46[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c46[1]) {
  x ancilla[0];
}
if (c46 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
x ancilla[0];
barrier q[0], ancilla[0];
c47[0] = measure q[0];
c47[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c47[1]) {
  x ancilla[0];
}
if (c47 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
barrier q[0], ancilla[0];
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
c48[0] = measure q[0];
c48[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c48[1]) {
  x ancilla[0];
}
if (c48 == 1) {
  x q[0];
}
rz(pi/2) q[0];
sx q[0];
rz(pi/2) q[0];
barrier q[0], ancilla[0];
sx q[0];
rz(2.141592653589793) q[0];
sx q[0];
rz(3*pi) q[0];
