// Places the overlay in bands, one for each distance from this node, so that trust flows from left
// to right. The same graph always gives the same picture, in time linear in its size.

const SWEEPS = 4;

/** Node indexes by their number of hops from node 0, which reaches them all. */
function bandsOf(neighbours) {
  const seen = new Set([0]);
  const bands = [];
  for (let band = [0]; band.length > 0; ) {
    bands.push(band);
    band = band.flatMap((node) => neighbours[node].filter((next) => !seen.has(next) && seen.add(next)));
  }
  return bands;
}

/** Moves each node towards the height of its neighbours, which untangles the links. */
function untangle(bands, neighbours) {
  const height = [];
  const rank = (band) => band.forEach((node, index) => (height[node] = (index + 0.5) / band.length));
  bands.forEach(rank);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const band of bands) {
      const mean = (node) =>
        neighbours[node].reduce((sum, other) => sum + height[other], height[node]) / (neighbours[node].length + 1);
      const wanted = new Map(band.map((node) => [node, mean(node)]));
      rank(band.sort((a, b) => wanted.get(a) - wanted.get(b)));
    }
  }
}

/** Points in a `width` by `height` box, each band's extent, and the least gap between points. */
export function layOut(count, links, width, height) {
  const neighbours = Array.from({ length: count }, () => []);
  for (const [a, b] of links) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const bands = bandsOf(neighbours);
  untangle(bands, neighbours);

  // A band with more nodes than fit in a column takes several, and is wider.
  const rows = Math.max(8, Math.ceil(Math.sqrt((count * height) / width) * 1.25));
  const columnsOf = (band) => Math.ceil(band.length / rows);
  const padding = Math.min(3, Math.max(0, 24 / bands.length - 1));
  const step = width / bands.reduce((sum, band) => sum + columnsOf(band) + padding, 0);
  const points = [];
  let left = 0;
  const extents = bands.map((band, hops) => {
    const columns = columnsOf(band);
    const used = Math.ceil(band.length / columns);
    band.forEach((node, index) => {
      const column = index % columns;
      const stagger = columns > 1 ? (column % 2) / 2 - 0.25 : 0;
      const x = left + (padding / 2 + column + 0.5) * step;
      points[node] = { x, y: ((Math.floor(index / columns) + 0.5 + stagger) / used) * height };
    });
    const extent = { left, width: (columns + padding) * step, hops };
    left += extent.width;
    return extent;
  });
  const tallest = Math.min(rows, Math.max(...bands.map((band) => band.length)));
  return { points, extents, gap: Math.min(step, height / tallest) };
}
