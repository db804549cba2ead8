"""The report page's style sheet. The colours stay apart for colour-blind readers."""

STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff;
  max-width: 960px; margin: 24px auto; padding: 0 20px; overflow-wrap: anywhere }
h1 { font-size: 22px; margin: 0 0 4px }
h2 { font-size: 15px; margin: 18px 0 6px }
p { margin: 4px 0 }
table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top; padding: 2px 18px 2px 0 }
th { font-weight: normal; color: #586574; white-space: nowrap }
thead th { border-bottom: 1px solid #d9dee4 }
.checks td:nth-child(2) { font-weight: 600; white-space: nowrap }
.checks td:nth-child(3), figcaption, .legend, .aside { color: #586574 }
.columns { display: flex; flex-wrap: wrap; gap: 0 28px; align-items: flex-start }
.columns > section { max-width: 100% }
.settings td { max-width: 320px }
.grids { display: flex; flex-wrap: wrap; gap: 8px 16px }
figure { margin: 0; max-width: 100% }
figcaption { font-size: 12px; text-align: right; padding-right: 10px }
.error { color: #b3261e }
.tally { margin: 16px 0 6px; font-weight: 600 }
details { border-top: 1px solid #d9dee4 }
details[open] { padding-bottom: 20px }
summary { cursor: pointer; padding: 5px 0 }
summary b { display: inline-block; min-width: 160px; margin-right: 12px }
.legend { font-size: 12px }
.columns > section:has(.timeline) { width: 100% }
.timeline { width: 100%; overflow: visible; font-size: 12px }
.legend span { margin-right: 14px; display: inline-block }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 5px;
  background: var(--ink) }
svg { display: block; max-width: 100%; font-size: 11px }
text { dominant-baseline: central; fill: #1c2530 }
rect, polygon { fill: var(--ink) }
g rect, .phase { stroke: #fff; stroke-width: .5 }
.name, .note, .before { text-anchor: end }
.lane { font-weight: 600 }
.tick, .inside { text-anchor: middle; pointer-events: none }
.tick, .note { fill: #586574 }
.alarm { fill: #b3261e; font-weight: 600 }
.gap { stroke: #fff }
.rule { --ink: #e6eaee }
.empty { --ink: #f1f3f6 }
.phase { --ink: #dde2e8 }
.round { --ink: #cfe3f5 }
.used { --ink: #2272b5 }
.used .replying, .used.replying { --ink: #12395c }
.behind { --ink: #f3c9a5 }
.late, .left { --ink: #a3adb8 }
.lost { --ink: #e69f00 }
.rejected { --ink: #c23b8a }
.failed { --ink: #6b4f2a }
.fault { --ink: #b3261e }
.receiving { opacity: .4 }
.lasting { opacity: .13 }
@media (min-width: 800px) { .narrow-only { display: none } }
@media (max-width: 799px) {
  .wide-only { display: none }
  th { white-space: normal; overflow-wrap: normal }
  th, td { padding-right: 10px }
}
"""
