//! Works out which end of its interval a stamp marks, where no heading or option says so.

use super::Times;
use crate::Stamps;
use crate::error::{FileFault, Result, option, quoted};
use crate::table::{TextTable, stamp};
use crate::words::Term;

const DAY: i64 = 86_400;

/// The local times of a table's rows, in seconds after 1970.
struct Extent {
    /// The two earliest times that differ.
    earliest: [i64; 2],
    latest: i64,
    /// Whether a row is stamped 0:00, and whether one is stamped 24:00 or later.
    has_midnight: [bool; 2],
}

impl Times<'_> {
    pub(super) fn infer_side(&mut self, table: &TextTable) -> Result<()> {
        if self.side_is_known {
            return Ok(());
        }
        let mut remarks = self.header.title.remarks();
        let says_so = remarks.any(|(text, words)| {
            words.has(Term::EndStamps) && !text.split_whitespace().any(stamp::is_date)
        });
        if says_so || self.ends_a_range() {
            self.set_side(Stamps::End);
        } else if self.counts_hours {
            let side = match self.extent(table)?.has_midnight {
                [true, false] => Stamps::Start,
                [false, true] => Stamps::End,
                _ => return Err(self.hours_in_doubt()),
            };
            self.set_side(side);
        } else if !self.starts_at_midnight() && self.has_end_stamps(&self.extent(table)?) {
            self.set_side(Stamps::End);
        }
        Ok(())
    }

    /// Whether another cell of the first row holds a range of times that ends at the row's stamp.
    fn ends_a_range(&self) -> bool {
        let row = &self.header.first;
        let Some((time, None)) = self.local(row, self.start) else {
            return false;
        };
        let mut ends = row
            .cells()
            .take(64)
            .filter_map(|cell| stamp::parse(cell)?.1?.clock);
        ends.any(|end| end % DAY == time.clock % DAY)
    }

    /// Whether the rows run forwards from a midnight, as most files do. Those need no second look.
    fn starts_at_midnight(&self) -> bool {
        let rows = self.header.sample.iter();
        let mut times = rows.filter_map(|row| Some(self.local(row, self.start)?.0.seconds));
        times
            .next()
            .is_none_or(|first| first.rem_euclid(DAY) == 0 && times.all(|it| it >= first))
    }

    /// Times from just after one midnight to another mark ends, if a row says 24:00 or the title
    /// gives the same days.
    fn has_end_stamps(&self, extent: &Extent) -> bool {
        let ([first, second], last) = (extent.earliest, extent.latest);
        if second > last || first.rem_euclid(DAY) != second - first || last.rem_euclid(DAY) != 0 {
            return false;
        }
        let stamps = self.header.title.dates().filter_map(stamp::parse);
        let stamps = stamps.flat_map(|(from, to)| [Some(from), to]).flatten();
        let days: Vec<_> = stamps.filter_map(|it| it.date?.day(self.order)).collect();
        let (first, last) = (first.div_euclid(DAY), last.div_euclid(DAY));
        extent.has_midnight[1]
            || (days.contains(&first) && (days.contains(&last) || days.contains(&(last - 1))))
    }

    fn extent(&self, table: &TextTable) -> Result<Extent> {
        let mut extent = Extent {
            earliest: [i64::MAX; 2],
            latest: i64::MIN,
            has_midnight: [false; 2],
        };
        let mut rows = table.rows(self.header.line);
        while let Some(row) = rows.next()? {
            let Some((time, _)) = self.local(row, self.start) else {
                continue;
            };
            let ([first, second], at) = (extent.earliest, time.seconds);
            if at != first {
                extent.earliest = [first.min(at), second.min(first.max(at))];
            }
            extent.latest = extent.latest.max(at);
            extent.has_midnight[0] |= time.clock == 0;
            extent.has_midnight[1] |= time.clock >= DAY;
        }
        Ok(extent)
    }

    fn hours_in_doubt(&self) -> FileFault {
        let column = &self.header.columns[self.start.clock.unwrap_or(self.start.date)];
        FileFault::new(
            format!(
                "{} could count hours from 0 or from 1",
                quoted(&column.heading)
            ),
            format!(
                "Set {} to start if from 0, or end if from 1",
                option("stamps")
            ),
        )
        .at(self.header.line)
    }
}
