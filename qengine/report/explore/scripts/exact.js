// Exact results from the same gates, by following every branch where a walker draws one.
//
// An ensemble is [rho in the state "+", rho in the state "−"], whose traces add up to its probability.

const dot = (first, second) => sum(first.map((part, at) => part * second[at]));
const added = (first, second, factor = 1) => first.map((part, at) => part + factor * second[at]);
const emptyLike = (ensemble) => ensemble.map((rho) => scaled(rho, 0));
const weightOf = (ensemble) => sum(ensemble.map(trace));

function firstEnsemble(engine) {
  const rho = preparedState(engine);
  return [rho, scaled(rho, 0)];
}

// Every way that a cycle can go: its record, with the state `rho` that it leaves.
function endings(engine, ensemble) {
  return ensemble.flatMap((rho, wasMinus) => {
    let branches = [{ rho, bits: 0 }];
    for (const gate of engine.stages.flatMap((stage) => stage.gates)) {
      branches = branches.flatMap((branch) => branchesAfter(gate, branch));
    }
    return branches.map((branch) => ({ rho: branch.rho, ...readRecord(engine, wasMinus, branch.bits) }));
  });
}

function gather(ensemble, ending) {
  const state = Number(ending.minus);
  ensemble[state] = added(ensemble[state], ending.rho);
  return ensemble;
}

// One cycle on average: the ensemble after it, its work in quanta, and its chance of a look.
function meanCycle(engine, ensemble) {
  const all = endings(engine, ensemble);
  return {
    after: all.reduce(gather, emptyLike(ensemble)),
    step: sum(all.map((ending) => ending.step * trace(ending.rho))),
    looks: sum(all.filter((ending) => !ending.lazy).map((ending) => trace(ending.rho))),
  };
}

// The mean work after 0, 1, 2, … cycles, and the mean number of looks. `engines` has one for each cycle.
function meanRun(engines) {
  const run = { work: [0], looks: 0 };
  let ensemble = firstEnsemble(engines[0]);
  for (const engine of engines) {
    const { after, step, looks } = meanCycle(engine, ensemble);
    run.work.push(run.work.at(-1) + step);
    run.looks += looks;
    ensemble = after;
  }
  return run;
}

// The probability of the work n after so many cycles, at the index n + cycles.
function workDistribution(engine, cycles) {
  let byWork = new Map([[0, firstEnsemble(engine)]]);
  for (let cycle = 0; cycle < cycles; cycle++) {
    const next = new Map();
    for (const [work, ensemble] of byWork) {
      for (const ending of endings(engine, ensemble).filter(({ rho }) => trace(rho) > 1e-18)) {
        const reached = work + ending.step;
        next.set(reached, gather(next.get(reached) ?? emptyLike(ensemble), ending));
      }
    }
    byWork = next;
  }
  return range(2 * cycles + 1).map((at) => weightOf(byWork.get(at - cycles) ?? []));
}

// The ensemble in the long run. A cycle reaches only a few directions, so its map is written on an
// orthonormal basis of those (Arnoldi's method), where many cycles are a few squarings.
function steadyEnsemble(engine) {
  const start = firstEnsemble(engine).flat();
  const split = (vector) => [vector.slice(0, start.length / 2), vector.slice(start.length / 2)];
  const combined = (weights, vectors) =>
    vectors.reduce((total, vector, at) => added(total, vector, weights[at]), scaled(vectors[0], 0));
  const basis = [scaled(start, 1 / Math.hypot(...start))];
  const images = [];
  while (images.length < basis.length) {
    images.push(meanCycle(engine, split(basis[images.length])).after.flat());
    const rest = [...basis, ...basis].reduce((left, known) => added(left, known, -dot(left, known)), images.at(-1));
    if (Math.hypot(...rest) > 1e-9) basis.push(scaled(rest, 1 / Math.hypot(...rest)));
  }
  // Standing still half the time leaves the limit as it is, and gives one to an engine that oscillates.
  let leap = images.map((image, row) => basis.map((known, column) => (dot(image, known) + (row === column)) / 2));
  for (let squarings = 0; squarings < 24; squarings++) leap = leap.map((row) => combined(row, leap));
  const steady = combined(leap[0], basis);
  return split(scaled(steady, 1 / weightOf(split(steady))));
}

// The long run, per cycle: the work in quanta, the chance of a look, and the price of one in k_B·T.
// By Landauer's principle that is the entropy of an outcome, here given the record before it.
function steadyCycle(engine) {
  const steady = steadyEnsemble(engine);
  const byRecord = range(4).map(() => emptyLike(steady));
  for (const ending of endings(engine, steady)) gather(byRecord[ending.unlucky + 2 * ending.lazy], ending);
  const surprises = byRecord.flatMap((before) => {
    const unlucky = sum(endings(engine, before).map((ending) => ending.unlucky * trace(ending.rho)));
    const total = weightOf(before);
    return [unlucky, total - unlucky].map((part) => (part > 1e-12 ? part * Math.log(total / part) : 0));
  });
  const { step, looks } = meanCycle(engine, steady);
  return { step, looks, price: sum(surprises) };
}
