//! Lays a document out on A4, with the recipient where a window envelope shows it.

mod canvas;
mod font;

use crate::DocumentText;
use canvas::{Canvas, HEIGHT, Style};

/// Distances are in points, from the page's top left corner.
const LEFT: f32 = 68.0;
const RIGHT: f32 = 539.0;
const BOTTOM: f32 = HEIGHT - 70.0;
/// The right edges of the quantity, the price and the amount.
const COLUMNS: [f32; 3] = [368.0, 456.0, RIGHT];
const ITEM_WIDTH: f32 = 208.0;

impl DocumentText {
    /// Returns the PDF. `id` should be random, so that the file's hash tells nothing of its contents.
    pub fn to_pdf(&self, id: [u8; 16]) -> Result<Vec<u8>, String> {
        let mut page = Canvas::new()?;
        let mut y = self.write_head(&mut page);
        for text in &self.introduction {
            y = paragraph(&mut page, y, text);
        }
        y = self.write_headings(&mut page, y + 8.0);
        for (cells, note) in &self.rows {
            let (item, note) = (
                page.wrap(&cells[0], Style::BODY, ITEM_WIDTH),
                page.wrap(note, Style::SMALL, RIGHT - LEFT),
            );
            if y + Style::BODY.leading() * (item.len() + note.len()) as f32 > BOTTOM {
                y = self.write_headings(page.turn(), 70.0);
            }
            for (cell, edge) in cells[1..].iter().zip(COLUMNS) {
                page.text_to(edge, y, cell, Style::BODY);
            }
            y = page.lines(LEFT, y, &item, Style::BODY);
            y = page.lines(LEFT, y - 1.0, &note, Style::SMALL) + 7.0;
        }
        if y + 60.0 > BOTTOM {
            page.turn();
            y = 70.0;
        }
        page.rule(LEFT, RIGHT, y - 10.0);
        for (index, (label, amount)) in self.totals.iter().enumerate() {
            let style = if index + 1 == self.totals.len() {
                Style::STRONG
            } else {
                Style::BODY
            };
            page.text_to(COLUMNS[1], y + 6.0, label, style);
            page.text_to(RIGHT, y + 6.0, amount, style);
            y += 16.0;
        }
        y += 26.0;
        for text in &self.paragraphs {
            y = paragraph(&mut page, y, text);
        }
        page.on_each_page(|page, number, count| {
            page.rule(LEFT, RIGHT, BOTTOM + 18.0);
            page.text(LEFT, BOTTOM + 32.0, &self.footer, Style::SMALL);
            page.text_to(
                RIGHT,
                BOTTOM + 32.0,
                &format!("{number} / {count}"),
                Style::SMALL,
            );
        });
        page.finish(&self.title, id)
    }

    /// Writes the sender, the recipient, the facts and the title, and returns where the text goes on.
    fn write_head(&self, page: &mut Canvas) -> f32 {
        let name = page.wrap(&self.sender[0], Style::STRONG, RIGHT - LEFT);
        let y = page.lines(LEFT, 62.0, &name, Style::STRONG);
        let details = page.wrap(&self.sender[1..].join(" · "), Style::SMALL, RIGHT - LEFT);
        let top = (page.lines(LEFT, y, &details, Style::SMALL) + 30.0).max(170.0);
        // An address with very many commas is run together, so that it cannot leave the page.
        let recipient = match &self.recipient[..] {
            [name, address @ ..] if address.len() > 6 => &[name.clone(), address.join(", ")],
            all => all,
        };
        let lines: Vec<String> = recipient
            .iter()
            .flat_map(|it| page.wrap(it, Style::BODY, 205.0))
            .collect();
        let (end, mut y) = (page.lines(LEFT, top, &lines, Style::BODY), top);
        for (label, value) in &self.facts {
            page.text(295.0, y, label, Style::SMALL);
            let lines = page.wrap(value, Style::BODY, RIGHT - 390.0);
            y = page.lines(390.0, y, &lines, Style::BODY) + 2.0;
        }
        let y = (end.max(y) + 36.0).max(300.0);
        page.text(LEFT, y, &self.title, Style::TITLE);
        y + 26.0
    }

    fn write_headings(&self, page: &mut Canvas, y: f32) -> f32 {
        page.text(LEFT, y, &self.headings[0], Style::SMALL);
        for (heading, edge) in self.headings[1..].iter().zip(COLUMNS) {
            page.text_to(edge, y, heading, Style::SMALL);
        }
        page.rule(LEFT, RIGHT, y + 6.0);
        y + 22.0
    }
}

fn paragraph(page: &mut Canvas, mut y: f32, text: &str) -> f32 {
    let lines = page.wrap(text, Style::BODY, RIGHT - LEFT);
    if y + Style::BODY.leading() * lines.len() as f32 > BOTTOM {
        page.turn();
        y = 70.0;
    }
    page.lines(LEFT, y, &lines, Style::BODY) + 8.0
}
