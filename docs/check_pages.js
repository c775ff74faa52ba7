// Added to each page by check_pages.py, which defines `check` and reads `data-problems`.
const config = (window.MathJax ??= {});
config.loader = { paths: { fonts: `${check.modules}/@mathjax` } };
// Otherwise an unknown macro is only printed in red.
config.tex = { ...config.tex, packages: { "[-]": ["noundefined"] } };
// Speech needs a web worker, which a local file may not start.
config.options = { ...config.options, menuOptions: { settings: { enrich: false } } };

addEventListener("load", async () => {
  await MathJax.startup?.promise;
  const all = (selector) => [...document.querySelectorAll(selector)];
  const problems = all("[data-mjx-error]").map((node) => node.dataset.mjxError);
  for (const node of all(".math:not(:has(mjx-container))")) {
    problems.push(`Not typeset: ${node.textContent}`);
  }

  const equations = [...(MathJax.startup?.document.math ?? [])];
  const tags = equations.flatMap((item) => item.math.match(/(?<=\\tag\{)\d+/g) ?? []);
  if (tags.some((tag, place) => Number(tag) !== Number(tags[0]) + place)) {
    problems.push(`Equations are numbered out of order: ${tags}`);
  }

  const text = document.body.cloneNode(true);
  const drop = (selector) => text.querySelectorAll(selector).forEach((node) => node.remove());
  drop("script, style");
  for (const path of check.paths.filter((path) => text.textContent.includes(path))) {
    problems.push(`A path of this machine shows: ${path}`);
  }
  drop("pre, code, .math, .cell_output");
  for (const tex of text.textContent.match(/\$\$|\$\S([^$\n]*\S)?\$|\\[a-zA-Z([]+/g) ?? []) {
    problems.push(`TeX in the text: ${tex}`);
  }
  document.documentElement.dataset.problems = JSON.stringify(problems);
});
