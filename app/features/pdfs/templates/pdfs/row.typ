// The layout of a row's PDF. Copy it for one of your own, with a logo or your bank's details.
#let data = json(bytes(sys.inputs.data))
#let muted = rgb("#58626e")
#let hairline = 0.5pt + rgb("#c3c9d1")

#set document(title: data.title, author: data.organization)
#set page(paper: "a4", margin: 2.2cm, numbering: "1 / 1")
#set text(font: "Libertinus Serif", size: 11pt, lang: data.language)

#text(size: 13pt, weight: "bold", data.organization)
#line(length: 100%, stroke: hairline)
#heading(text(size: 22pt, data.title))
#v(0.8em)

#grid(
  columns: (auto, 1fr),
  column-gutter: 2em,
  row-gutter: 0.8em,
  ..data.facts.map(fact => (text(fill: muted, fact.label), fact.text)).flatten(),
)

#for lines in data.tables {
  v(1.5em)
  table(
    columns: lines.columns.map(column => if column.is_number { auto } else { 1fr }),
    align: lines.columns.map(column => if column.is_number { end } else { start }),
    stroke: (x: none, top: none, bottom: hairline),
    inset: 0.55em,
    table.header(..lines.columns.map(column => text(fill: muted, column.label))),
    ..lines.rows.flatten(),
  )
  let cells = lines.totals.enumerate().map(((place, total)) => {
    let weight = if place == lines.totals.len() - 1 { "bold" } else { "regular" }
    (text(weight: weight, total.label), text(weight: weight, total.text))
  })
  align(end, block(breakable: false, table(
    columns: 2,
    align: (start, end),
    column-gutter: 2em,
    stroke: none,
    inset: (x: 0.55em, y: 0.35em),
    ..cells.flatten(),
  )))
}
