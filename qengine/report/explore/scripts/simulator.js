// Runs an engine's gates, which come as matrices. Nothing here knows what they are for.
//
// A density matrix `rho` is a flat array of real and imaginary parts, row by row. A branch is
// { rho, bits }, with the cycle's classical register in `bits`. Its trace is its probability.

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const range = (length) => Array.from({ length }, (_, index) => index);
const sizeOf = (rho) => Math.sqrt(rho.length / 2);
const scaled = (rho, factor) => rho.map((part) => part * factor);

// The engine at one position of the sliders: each table in the tree gives way to its entry.
function atPosition(node, position) {
  if (node === null || typeof node !== "object") return node;
  if (Array.isArray(node)) return node.map((item) => atPosition(item, position));
  if (node.slider) return node.table[position[node.slider]];
  return Object.fromEntries(Object.entries(node).map(([key, item]) => [key, atPosition(item, position)]));
}

// Uniform numbers in [0, 1): a counter, stirred by multiplications and shifts.
function randomNumbers(seed) {
  let counter = seed;
  return () => {
    let bits = (counter = (counter + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}

function trace(rho) {
  let total = 0;
  for (let at = 0, stride = 2 * sizeOf(rho) + 2; at < rho.length; at += stride) total += rho[at];
  return total;
}

// The sum of K·rho·K† over operators K, each a list of [row, column, real, imaginary].
function transformed(rho, operators) {
  const size = sizeOf(rho);
  const after = new Array(rho.length).fill(0);
  for (const entries of operators) {
    for (const left of entries) {
      for (const right of entries) {
        const real = left[2] * right[2] + left[3] * right[3];
        const imaginary = left[3] * right[2] - left[2] * right[3];
        const from = 2 * (left[1] * size + right[1]);
        const to = 2 * (left[0] * size + right[0]);
        after[to] += real * rho[from] - imaginary * rho[from + 1];
        after[to + 1] += real * rho[from + 1] + imaginary * rho[from];
      }
    }
  }
  return after;
}

const acts = (gate, bits) => gate.when.includes(bits);

// What a gate makes of a branch: one branch, or for a measurement one for each result.
function branchesAfter(gate, { rho, bits }) {
  if (!acts(gate, bits)) return [{ rho, bits }];
  if (gate.bit === null) return [{ rho: transformed(rho, gate.operators), bits }];
  return gate.operators.map((projector, result) => ({
    rho: transformed(rho, [projector]),
    bits: (bits & ~(1 << gate.bit)) | (result << gate.bit),
  }));
}

// One of those branches, drawn by the Born rule, with the chance that it had.
function drawBranch(gate, branch, random) {
  const branches = branchesAfter(gate, branch);
  if (branches.length === 1) return { rho: branches[0].rho, bits: branches[0].bits, chance: 1 };
  const { rho, bits } = branches[random() < trace(branches[0].rho) ? 0 : 1];
  const chance = trace(rho);
  return { rho: scaled(rho, 1 / chance), bits, chance };
}

function groundState(engine) {
  return range(2 * 4 ** engine.qubits).map((at) => (at === 0 ? 1 : 0));
}

function preparedState(engine) {
  return engine.preparation.gates.reduce((rho, gate) => transformed(rho, gate.operators), groundState(engine));
}

// What the register says at the end of a cycle that began in the state "−", or not.
function readRecord(engine, wasMinus, bits) {
  const symbol = bits ^ engine.luckyBit;
  return {
    unlucky: Boolean(symbol & 1),
    lazy: Boolean(symbol & 2),
    step: engine.steps[Number(wasMinus)][symbol],
    minus: engine.endsMinus[symbol],
  };
}

// A walker is one engine as it runs: its state, and the records of its cycles so far.
const newWalker = (rho) => ({ rho, records: [] });

function closeCycle(engine, walker, { rho, bits }) {
  walker.rho = rho;
  walker.records.push(readRecord(engine, walker.records.at(-1)?.minus ?? false, bits));
}

function runCycle(engine, walker, random) {
  let branch = { rho: walker.rho, bits: 0 };
  for (const stage of engine.stages) for (const gate of stage.gates) branch = drawBranch(gate, branch, random);
  closeCycle(engine, walker, branch);
}

// The work after 0, 1, 2, … cycles, in quanta.
function workOf(walker) {
  let work = 0;
  return [0, ...walker.records.map((record) => (work += record.step))];
}

// [x, y, height] of one qubit, with |1⟩ on top.
function blochVector(rho, qubit) {
  const size = sizeOf(rho);
  const vector = [0, 0, 0];
  for (const zero of range(size).filter((state) => !((state >> qubit) & 1))) {
    const one = zero | (1 << qubit);
    vector[0] += 2 * rho[2 * (one * size + zero)];
    vector[1] += 2 * rho[2 * (one * size + zero) + 1];
    vector[2] += rho[2 * (one * size + one)] - rho[2 * (zero * size + zero)];
  }
  return vector;
}
