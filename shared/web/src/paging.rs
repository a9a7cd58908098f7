//! One page of a long list.

use std::num::NonZeroUsize;
use std::ops::Range;

use schemars::JsonSchema;
use serde::Serialize;

const ROWS: usize = 50;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}Page")]
pub struct Page<T> {
    /// The page's number, counted from 1.
    page: usize,
    pages: usize,
    /// The number of rows over all pages.
    count: usize,
    /// Up to 50 rows. A page past the end is the last page.
    rows: Vec<T>,
}

impl<T> Page<T> {
    /// Builds one page of `count` rows, calling `rows` only for those shown. Asking for a page past
    /// the end gives the last page.
    pub fn of(
        count: usize,
        wanted: Option<NonZeroUsize>,
        rows: impl FnOnce(Range<usize>) -> anyhow::Result<Vec<T>>,
    ) -> anyhow::Result<Self> {
        let pages = count.div_ceil(ROWS).max(1);
        let page = wanted.map_or(1, NonZeroUsize::get).min(pages);
        Ok(Self {
            page,
            pages,
            count,
            rows: rows((page - 1) * ROWS..count.min(page * ROWS))?,
        })
    }

    pub fn from_list<U>(
        list: &[U],
        wanted: Option<NonZeroUsize>,
        row: impl FnMut(&U) -> anyhow::Result<T>,
    ) -> anyhow::Result<Self> {
        Self::of(list.len(), wanted, |shown| {
            list[shown].iter().map(row).collect()
        })
    }

    /// The number of the page that holds a row.
    pub fn holding(row: usize) -> NonZeroUsize {
        NonZeroUsize::MIN.saturating_add(row / ROWS)
    }
}
