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
bit[2] c49;
bit[2] c50;
bit[2] c51;
bit[2] c52;
bit[2] c53;
bit[2] c54;
bit[2] c55;
bit[2] c56;
bit[2] c57;
bit[2] c58;
bit[2] c59;
bit[2] c60;
bit[2] c61;
bit[2] c62;
bit[2] c63;
bit[2] c64;
bit[2] c65;
bit[2] c66;
bit[2] c67;
bit[2] c68;
bit[2] c69;
bit[2] c70;
bit[2] c71;
bit[2] c72;
bit[2] c73;
bit[2] c74;
bit[2] c75;
bit[2] c76;
bit[2] c77;
bit[2] c78;
bit[2] c79;
bit[2] c80;
bit[2] c81;
bit[2] c82;
bit[2] c83;
bit[2] c84;
bit[2] c85;
bit[2] c86;
bit[2] c87;
bit[2] c88;
bit[2] c89;
bit[2] c90;
bit[2] c91;
bit[2] c92;
bit[2] c93;
bit[2] c94;
bit[2] c95;
bit[2] c96;
bit[2] c97;
bit[2] c98;
bit[2] c99;
bit[2] c100;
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
barrier q[0], ancilla[0];
h q[0];
c21[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c21[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c21 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c22[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c22[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c22 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c23[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c23[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c23 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c24[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c24[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c24 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c25[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c25[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c25 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c26[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c26[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c26 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c27[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c27[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c27 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c28[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c28[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c28 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c29[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c29[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c29 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c30[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c30[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c30 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c31[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c31[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c31 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c32[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c32[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c32 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c33[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c33[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c33 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c34[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c34[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c34 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c35[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c35[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c35 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c36[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c36[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c36 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c37[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c37[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c37 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c38[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c38[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c38 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c39[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c39[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c39 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c40[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c40[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c40 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c41[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c41[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c41 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c42[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c42[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c42 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c43[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c43[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c43 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c44[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c44[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c44 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c45[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c45[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c45 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c46[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c46[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c46 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c47[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c47[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c47 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c48[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c48[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c48 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c49[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c49[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c49 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c50[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c50[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c50 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c51[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c51[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c51 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c52[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c52[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c52 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c53[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c53[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c53 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c54[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c54[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c54 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c55[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c55[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c55 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c56[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c56[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c56 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c57[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c57[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c57 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c58[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c58[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c58 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c59[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c59[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c59 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c60[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c60[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c60 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c61[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c61[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c61 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c62[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c62[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c62 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c63[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c63[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c63 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c64[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c64[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c64 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c65[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c65[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c65 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c66[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c66[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c66 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c67[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c67[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c67 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c68[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c68[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c68 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c69[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c69[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c69 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c70[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c70[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c70 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c71[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c71[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c71 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c72[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c72[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c72 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c73[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c73[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c73 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c74[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c74[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c74 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c75[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c75[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c75 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c76[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c76[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c76 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c77[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c77[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c77 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c78[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c78[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c78 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c79[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c79[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c79 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c80[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c80[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c80 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c81[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c81[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c81 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c82[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c82[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c82 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c83[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c83[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c83 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c84[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c84[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c84 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c85[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c85[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c85 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c86[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c86[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c86 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c87[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c87[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c87 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c88[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c88[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c88 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c89[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c89[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c89 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c90[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c90[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c90 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c91[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c91[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c91 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c92[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c92[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c92 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c93[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c93[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c93 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c94[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c94[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c94 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c95[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c95[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c95 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c96[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c96[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c96 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c97[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c97[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c97 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c98[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c98[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c98 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c99[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c99[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c99 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
barrier q[0], ancilla[0];
h q[0];
c100[0] = measure q[0];
barrier q[0], ancilla[0];
reset ancilla[0];
ry(1.9823131728623846) ancilla[0];
c100[1] = measure ancilla[0];
barrier q[0], ancilla[0];
if (c100 == 1) {
  x q[0];
}
h q[0];
barrier q[0], ancilla[0];
ry(-0.9272952180016122) q[0];
