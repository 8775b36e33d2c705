// The sliders, the address that keeps them, and the three parts that follow them.

const data = JSON.parse(byId("data").textContent);
// Settings may follow a "?" or a "#". Of two with one name, the last counts.
const linked = new Map([location.search, location.hash].flatMap((part) => [...new URLSearchParams(part.slice(1))]));

const RANGES = new Map([["theta", [0, 180]], ["p_lazy", [0, 1]], ["ratio", [0.1, 10]], ["seed", [0, 2 ** 32]]]);

// A setting from the address, unless it is missing or out of range.
function fromAddress(name) {
  const [low, high] = RANGES.get(name);
  const value = Number(linked.get(name)?.trim().replace(",", ".") || NaN);
  return low <= value && value <= high ? value : undefined;
}

// A sentence for each part of the address that the page cannot use.
function addressProblems() {
  return [...linked].flatMap(([name, text]) => {
    const ignored = `“${name}=${text}” in the address was ignored`;
    if (!RANGES.has(name)) return [`${ignored}: the settings are ${[...RANGES.keys()].join(", ")}.`];
    if (fromAddress(name) !== undefined) return [];
    return [`${ignored}: ${name} must be a number from ${RANGES.get(name).join(" to ")}.`];
  });
}

const seed = fromAddress("seed") ?? data.seed;
const ratio = fromAddress("ratio") ?? data.ratio;
// Each part has its own stream, so that no part's outcomes depend on how long another has run.
const seeds = randomNumbers(seed ?? Math.floor(Math.random() * 2 ** 32));
const newStream = () => randomNumbers(Math.floor(seeds() * 2 ** 32));
const player = new Player(data.cycles, newStream());
const walkers = new Walkers(data.cycles, newStream());
const demon = new Demon(data.cycles, newStream(), data.stops.laziness);

// k_B·T in units of the gap, from a tenth to ten in equal ratios, with the starting value among them.
const temperatures = [...new Set([...range(81).map((at) => 10 ** (at / 40 - 1)), 1 / ratio])].sort((a, b) => a - b);
const stops = { ...data.stops, temperature: temperatures };
const start = { ...data.start, temperature: temperatures.indexOf(1 / ratio) };
const roundings = [];
for (const [slider, name, perStop] of [["theta", "theta", 180 / Math.PI], ["laziness", "p_lazy", 1]]) {
  const asked = fromAddress(name);
  if (asked === undefined) continue;
  const offered = stops[slider].map((stop) => stop * perStop);
  start[slider] = nearestStop(offered, asked);
  const used = Number(offered[start[slider]].toPrecision(6));
  if (Math.abs(used - asked) > 1e-5 * used) {
    roundings.push(`“${name}=${linked.get(name)}” in the address is between two stops of its slider: ${used} is used.`);
  }
}

// The ends are engines of another kind, such as the blind one. So only a value at an end leads there.
function nearestStop(values, asked) {
  const ends = [0, values.length - 1];
  const distances = values.map((value, at) => {
    const distance = Math.abs(value - asked);
    return ends.includes(at) && distance > 1e-9 ? Infinity : distance;
  });
  return distances.indexOf(Math.min(...distances));
}

const stopOf = (slider) => Number(byId(slider).value);
const valueOf = (slider) => stops[slider][stopOf(slider)];
const engineAt = (laziness) => atPosition(data.engine, { theta: stopOf("theta"), laziness });

function showValues(engine) {
  const texts = {
    theta: `${fixed((valueOf("theta") * 180) / Math.PI, 0)}°, jumps ${percent(engine.jumpChance)}`,
    laziness: percent(valueOf("laziness")),
    temperature: `${fixed(valueOf("temperature"))} × gap`,
  };
  for (const [slider, text] of Object.entries(texts)) {
    byId(`${slider}-value`).textContent = text;
    byId(slider).setAttribute("aria-valuetext", text);
  }
}

// Only what depends on the slider that moved starts afresh.
function follow(slider) {
  const engine = engineAt(stopOf("laziness"));
  showValues(engine);
  if (slider !== "temperature") {
    const mean = meanWork(range(data.cycles).map(() => engine));
    player.load(engine, mean);
    walkers.load(engine, mean);
  }
  if (slider === "theta") demon.load(range(stops.laziness.length).map(engineAt));
  if (slider !== "laziness") demon.setTemperature(valueOf("temperature"));
  demon.setLaziness(stopOf("laziness"));
}

function keepInAddress() {
  if (location.protocol === "about:") return; // a frame in a notebook has no address
  const settings = { theta: (valueOf("theta") * 180) / Math.PI, p_lazy: valueOf("laziness"), ratio: 1 / valueOf("temperature") };
  const parts = Object.entries(settings).map(([name, value]) => `${name}=${Number(value.toPrecision(6))}`);
  if (seed !== null) parts.push(`seed=${seed}`);
  history.replaceState(null, "", `${location.href.replace(/[?#].*/, "")}#${parts.join("&")}`);
}

for (const slider of Object.keys(stops)) {
  Object.assign(byId(slider), { max: stops[slider].length - 1, value: start[slider], oninput: () => follow(slider) });
}
follow("theta");
byId("notice").textContent = [...addressProblems(), ...roundings].join(" ");
if (linked.size) keepInAddress(); // so that it shows what was understood
byId("sliders").onchange = keepInAddress;
addEventListener("hashchange", () => location.reload());
addEventListener("resize", () => [player, walkers, demon].forEach((part) => part.draw()));
