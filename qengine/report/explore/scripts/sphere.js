// A Bloch sphere, with |1⟩ on top and |+⟩ on the right, seen from a little above.

const RADIUS = 84;
const TILT = 0.25;
const onScreen = ([x, y, height]) => [RADIUS * x, -RADIUS * (height * Math.cos(TILT) + y * Math.sin(TILT))];

// The point a share of the way between two Bloch vectors. A gate turns the arrow along the sphere,
// and a measurement makes it jump straight across.
function between(from, to, share, jump) {
  const lengths = [from, to].map((vector) => Math.hypot(...vector));
  if (jump || Math.min(...lengths) < 1e-6) return added(scaled(from, 1 - share), to, share);
  const [start, end] = [from, to].map((vector, at) => scaled(vector, 1 / lengths[at]));
  const angle = share * Math.acos(Math.max(-1, Math.min(1, dot(start, end))));
  // Between opposite points any way is as short as another.
  const sideways = [end, [1, 0, 0], [0, 1, 0]]
    .map((towards) => added(towards, start, -dot(towards, start)))
    .find((vector) => Math.hypot(...vector) > 1e-6);
  const turned = added(scaled(start, Math.cos(angle)), sideways, Math.sin(angle) / Math.hypot(...sideways));
  return scaled(turned, lengths[0] + share * (lengths[1] - lengths[0]));
}

class Sphere {
  constructor(holder, name, isCoin) {
    const svg = shape(holder, "svg", { viewBox: "-120 -134 240 250", role: "img", class: isCoin ? "coin" : "" });
    const equator = (half) => range(33).map((at) => (Math.PI * at) / 32).map((turn) => [Math.cos(turn), half * Math.sin(turn), 0]);
    const marks = isCoin
      ? [["lazy", 0, -100], ["attentive", 0, 102]]
      : [["|1⟩", 0, -96], ["|0⟩", 0, 98], ["|+⟩", 101, 0], ["|−⟩", -101, 0]];
    disc(svg, [0, 0], RADIUS, "globe");
    curve(svg, equator(1).map(onScreen), "grid far");
    curve(svg, equator(-1).map(onScreen), "grid");
    segment(svg, onScreen([0, 0, -1]), onScreen([0, 0, 1]), "grid");
    segment(svg, onScreen([-1, 0, 0]), onScreen([1, 0, 0]), "grid");
    for (const [text, ...place] of marks) label(svg, place, text);
    label(svg, [0, isCoin ? -128 : -122], name, "title");
    Object.assign(this, { svg, name, moving: shape(svg, "g") });
  }

  move(from, to, jump, milliseconds) {
    cancelAnimationFrame(this.frame);
    this.svg.setAttribute("aria-label", `${this.name}: x ${fixed(to[0])}, y ${fixed(to[1])}, height ${fixed(to[2])}`);
    const began = performance.now();
    const draw = () => {
      const time = milliseconds ? Math.min((performance.now() - began) / milliseconds, 1) : 1;
      const share = time * time * (3 - 2 * time);
      const trail = range(25).map((at) => onScreen(between(from, to, (share * at) / 24, jump)));
      const tip = trail.at(-1);
      this.moving.replaceChildren();
      curve(this.moving, trail, jump ? "trail jump" : "trail");
      segment(this.moving, [0, tip[1]], tip, "level");
      segment(this.moving, [0, 0], tip, "arrow");
      disc(this.moving, tip, 7, "tip");
      if (time < 1) this.frame = requestAnimationFrame(draw);
    };
    draw();
  }
}
