//! A study's result, described once and shown as tables, CSV or an HTML file with charts.

mod chart;
mod table;

use anyhow::Result;
use serde_json::{Value, json};
use wattcommons_web::Templates;

pub use chart::{Chart, XAxis};
pub use table::{DisplayedTable, FinishedTable, Table, WholeNumber};

const TEMPLATES: &[(&str, &str)] = &[("sheet.html", include_str!("../templates/sheet.html"))];

pub struct Sheet {
    community: String,
    title: String,
    blocks: Vec<Block>,
}

pub enum Block {
    Heading(String),
    Paragraph(String),
    Table(FinishedTable),
    /// A table that appears only in CSV output.
    Data(FinishedTable),
    /// Charts that are shown side by side.
    Charts(Vec<Chart>),
}

impl Sheet {
    pub fn new(community: impl Into<String>, title: impl Into<String>) -> Self {
        Self {
            community: community.into(),
            title: title.into(),
            blocks: Vec::new(),
        }
    }

    pub fn heading(&mut self, text: impl Into<String>) -> &mut Self {
        self.add(Block::Heading(text.into()))
    }

    pub fn paragraph(&mut self, text: impl Into<String>) -> &mut Self {
        self.add(Block::Paragraph(text.into()))
    }

    pub fn table<T>(&mut self, table: Table<'_, T>) -> &mut Self {
        self.add(Block::Table(table.into_grid()))
    }

    /// A table that only [`Self::csv`] gives.
    pub fn data<T>(&mut self, table: Table<'_, T>) -> &mut Self {
        self.add(Block::Data(table.into_grid()))
    }

    pub fn chart(&mut self, chart: Chart) -> &mut Self {
        if let Some(Block::Charts(charts)) = self.blocks.last_mut() {
            charts.push(chart);
            return self;
        }
        self.add(Block::Charts(vec![chart]))
    }

    pub fn community(&self) -> &str {
        &self.community
    }

    pub fn title(&self) -> &str {
        &self.title
    }

    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    /// Returns the table of this name as CSV, at full precision. A CSV-only table is preferred to a
    /// displayed one of the same name, which may show only a part of the data.
    pub fn csv(&self, name: &str) -> Option<String> {
        let ranked = self.blocks.iter().filter_map(|block| match block {
            Block::Data(grid) => Some((0, grid)),
            Block::Table(grid) => Some((1, grid)),
            _ => None,
        });
        let named = ranked.filter(|(_, grid)| grid.name() == name);
        Some(named.min_by_key(|(rank, _)| *rank)?.1.csv())
    }

    /// Renders the sheet as one self-contained HTML file.
    pub fn html(&self) -> Result<String> {
        let blocks = self.blocks.iter().filter_map(|block| match block {
            Block::Heading(text) => Some(json!({ "heading": text })),
            Block::Paragraph(text) => Some(json!({ "paragraph": text })),
            Block::Table(grid) => Some(json!({ "table": grid.for_people() })),
            Block::Data(_) => None,
            Block::Charts(charts) => {
                Some(json!({ "charts": charts.iter().map(Chart::view).collect::<Value>() }))
            }
        });
        let page = json!({
            "site": { "community": self.community, "role": "Study" },
            "view": { "title": self.title, "blocks": blocks.collect::<Value>() },
        });
        Templates::new(TEMPLATES).render("sheet.html", &page)
    }

    fn add(&mut self, block: Block) -> &mut Self {
        self.blocks.push(block);
        self
    }
}
