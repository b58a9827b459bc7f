/** The pages' one stylesheet. The colours and type of providers' buttons are those of Google's branding guidelines. */
export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f9; --glow: #e2e5fb; --card: #fff; --field: #fff; --ink: #181b26; --soft: #565c70;
  --line: #e0e3ec; --edge: #848a9e; --accent: #4046c8; --on-accent: #fff; --tint: #eceefe;
  --bad: #b0231c; --bad-tint: #fdf0ee; --good: #17663f; --good-tint: #e8f6ee;
  --brand-fill: #fff; --brand-stroke: #747775; --brand-ink: #1f1f1f;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1017; --glow: #1c2044; --card: #181b25; --field: #11131b; --ink: #eceef5; --soft: #a4aabd;
    --line: #2a2e3d; --edge: #6d7389; --accent: #a6adff; --on-accent: #12143a; --tint: #252a50;
    --bad: #ffa69e; --bad-tint: #3a1d1d; --good: #8cdcb0; --good-tint: #15301f;
    --brand-fill: #131314; --brand-stroke: #8e918f; --brand-ink: #e3e3e3;
  }
}
* { box-sizing: border-box; margin: 0; }
body {
  min-height: 100dvh; padding: clamp(1.5rem, 9vh, 6rem) 1rem 2rem; color: var(--ink);
  background: radial-gradient(56rem 26rem at 50% 0, var(--glow), transparent) no-repeat var(--page);
  font: 1rem/1.5 system-ui, -apple-system, "Segoe UI", Roboto, sans-serif; overflow-wrap: anywhere; text-wrap: pretty;
}
header, main { max-width: 26rem; margin-inline: auto; }
header { display: flex; gap: .5rem; align-items: center; justify-content: center; margin-bottom: 1.25rem; font-weight: 600; }
header svg { color: var(--accent); }
svg { flex: none; }
main {
  padding: clamp(1.5rem, 6vw, 2.25rem); border: 1px solid var(--line); border-radius: 1rem; background: var(--card);
  box-shadow: 0 1px 2px #0000000d, 0 16px 40px -16px #10144029;
}
main, form, .stack { display: grid; grid-template-columns: minmax(0, 1fr); gap: 1.125rem; }
.stack { gap: .625rem; }
h1 { font-size: 1.5rem; line-height: 1.25; letter-spacing: -.015em; }
hgroup p { margin-top: .5rem; color: var(--soft); }
strong { color: var(--ink); font-weight: 600; }
a { color: var(--accent); text-underline-offset: .18em; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.badge { display: grid; place-items: center; width: 3rem; height: 3rem; border-radius: 50%; color: var(--accent); background: var(--tint); }
.badge.trouble { color: var(--bad); background: var(--bad-tint); }
.badge.done { color: var(--good); background: var(--good-tint); }
label, dt, summary { font-size: .875rem; font-weight: 600; }
.field { display: grid; grid-template-columns: minmax(0, 1fr); gap: .375rem; }
.field input {
  min-height: 2.75rem; padding: 0 .75rem; border: 1px solid var(--edge); border-radius: .5rem;
  color: inherit; background: var(--field); font: inherit;
}
.field input:focus-visible { outline-offset: -1px; }
.field input[readonly] { border-color: var(--line); color: var(--soft); background: none; }
.field input[aria-invalid] { border-color: var(--bad); }
small, .aside { color: var(--soft); font-size: .875rem; }
.aside { text-align: center; }
.wrong { color: var(--bad); }
.note { padding: .75rem .875rem; border-radius: .5rem; font-size: .9375rem; color: var(--good); background: var(--good-tint); }
.note.wrong { color: var(--bad); background: var(--bad-tint); }
.button {
  display: flex; gap: .625rem; align-items: center; justify-content: center; min-height: 2.75rem; padding: .5rem .75rem;
  border: 1px solid transparent; border-radius: .5rem; color: var(--on-accent); background: var(--accent);
  font: inherit; font-weight: 600; text-align: center; text-decoration: none; cursor: pointer;
}
.button:hover { box-shadow: inset 0 0 0 2rem #8882; }
.button.plain { border-color: var(--edge); color: var(--ink); background: none; }
.button.danger { border-color: var(--bad); color: var(--bad); background: none; }
.button.provider {
  border-color: var(--brand-stroke); color: var(--brand-ink); background: var(--brand-fill);
  font: 500 .875rem/1.25rem "Google Sans", Roboto, system-ui, Arial, sans-serif;
}
.or { display: flex; gap: .75rem; align-items: center; color: var(--soft); font-size: .875rem; }
.or::before, .or::after { content: ""; flex: 1; border-top: 1px solid var(--line); }
dl, details, .foot { padding-top: 1.125rem; border-top: 1px solid var(--line); }
dl { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: .375rem 1rem; font-size: .875rem; }
dd { color: var(--soft); text-align: end; }
section { display: grid; grid-template-columns: minmax(0, 1fr); gap: .5rem; }
h2 { font-size: 1rem; }
.items { padding: 0; border: 1px solid var(--line); border-radius: .5rem; list-style: none; }
.items li { display: flex; gap: .75rem; align-items: center; justify-content: space-between; padding: .625rem .75rem; }
.items li + li { border-top: 1px solid var(--line); }
.items small { display: block; }
.items form { flex: none; }
.items .button { min-height: 2.25rem; padding-block: .25rem; font-size: .875rem; }
summary { cursor: pointer; }
details form { margin-top: .75rem; }
.check { display: flex; gap: .625rem; font-weight: 400; }
.check input { flex: none; width: 1.25rem; height: 1.25rem; accent-color: var(--bad); }
`.replace(/\s*\n\s*/g, "");
