// Two texts side by side, from the parts that sides.py describes.

const LEFT_OUT = {
  gap: (count) => `${counted(count, "matching character")} left out`,
  cut: (count) => `${counted(count, "more character")} of this difference left out`,
  more: (count) => `${counted(count, "more difference")} left out: dedup compare shows them all`,
};

const textOf = (parts) => parts.flatMap((part) => (part[0] in LEFT_OUT ? [] : part.slice(1)));

function sideBySide(parts, leftHead, rightHead) {
  const heads = pairOf("heads", "ltr", leftHead, rightHead);
  const dir = direction(textOf(parts).join(""));
  return element("div", { className: "sides" }, heads, ...rowsOf(parts, dir));
}

function pairOf(kind, dir, left, right) {
  return element(
    "div",
    { className: `pair ${kind}` },
    element("div", { className: "left", dir }, ...left),
    element("div", { className: "right", dir }, ...right),
  );
}

/** A new row starts where both texts end a line, which keeps the two sides level. */
function rowsOf(parts, dir) {
  const rows = [];
  let left = [], right = [], changed = false;
  const endRow = () => {
    if (left.length || right.length) rows.push(pairOf(changed ? "changed" : "equal", dir, left, right));
    [left, right, changed] = [[], [], false];
  };
  for (const [kind, a, b = a] of parts) {
    if (kind === "change") {
      left.push(...marked(a));
      right.push(...marked(b));
      changed = true;
    } else if (kind === "same") {
      pairedLines(a, b).forEach(([lineA, lineB], place) => {
        if (place) endRow();
        if (lineA || lineB) {
          left.push(visible(lineA));
          right.push(visible(lineB));
          changed ||= lineA !== lineB;
        }
      });
    } else {
      endRow();
      rows.push(kind === "fold" ? fold(a, b, dir) : element("p", { className: "between" }, LEFT_OUT[kind](a)));
    }
  }
  endRow();
  return rows;
}

/** Paragraphs if only they agree, as when one text is wrapped differently. */
function pairedLines(a, b) {
  for (const gap of [/\r?\n(?:[ \t\r]*\n)*/, /\r?\n(?:[ \t\r]*\n)+/]) {
    const [linesA, linesB] = [a.split(gap), b.split(gap)];
    if (linesA.length === linesB.length) return linesA.map((line, place) => [line, linesB[place]]);
  }
  return [[a, b]];
}

function marked(text) {
  const core = text.trim();
  if (!core) return [text];
  const mark = element("mark", { className: /\p{Nd}/u.test(core) ? "number" : "" }, visible(core));
  const start = text.indexOf(core);
  return [text.slice(0, start), mark, text.slice(start + core.length)];
}

function fold(a, b, dir) {
  return button("between", `Show ${counted(a.length, "matching character")}`, ({ target }) => {
    const unfolded = element("div", { tabIndex: -1 }, ...rowsOf([["same", a, b]], dir));
    target.replaceWith(unfolded);
    unfolded.focus({ preventScroll: true });
  });
}
