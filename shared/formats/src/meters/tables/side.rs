//! Works out which end of its interval a stamp marks, from a register beside the values.

use super::layout::Layout;
use crate::Stamps;
use crate::notes::Notes;
use crate::table::{Header, Numbers, RowTime, TextTable, Times};

/// How many rows are compared.
const COMPARED_ROWS: usize = 3_000;
const MAX_REGISTERS: usize = 8;

/// If each value is the register's rise up to its stamp, stamps mark ends. If it is the rise from its
/// stamp on, they mark starts.
pub fn shown_by_register(
    table: &TextTable,
    header: &Header,
    times: &Times,
    layout: &Layout<'_>,
    numbers: Numbers,
) -> Option<Stamps> {
    let value = layout.values.first()?;
    let (mut ends, mut starts) = (0, 0);
    for register in layout.registers.iter().take(MAX_REGISTERS) {
        let scale = register
            .meaning
            .unit
            .zip(value.unit)
            .filter(|_| layout.given_unit.is_none());
        let scale = scale.map_or(1.0, |(register, value)| register.scale / value.scale);
        let (mut rows, mut read) = (table.rows(header.line), Vec::new());
        while read.len() < COMPARED_ROWS
            && let Ok(Some(row)) = rows.next()
        {
            let number = |column| numbers.read(row.cell(column), row.line).ok().flatten();
            if let Ok(RowTime::At(time)) = times.read(row, &[], &mut Notes::default()) {
                read.push((time.at, number(register.index), number(value.index)));
            }
        }
        for pair in read.windows(2) {
            let (earlier, later) = if pair[0].0 < pair[1].0 {
                (pair[0], pair[1])
            } else {
                (pair[1], pair[0])
            };
            let Some(rise) = later.1.zip(earlier.1).map(|(to, from)| (to - from) * scale) else {
                continue;
            };
            let fits = |value: Option<f64>| {
                value.is_some_and(|it| (it - rise).abs() <= 1e-6 + rise.abs() * 0.005)
            };
            ends += usize::from(fits(later.2) && !fits(earlier.2));
            starts += usize::from(fits(earlier.2) && !fits(later.2));
        }
    }
    match (ends, starts) {
        (2.., _) if ends > 4 * starts => Some(Stamps::End),
        (_, 2..) if starts > 4 * ends => Some(Stamps::Start),
        _ => None,
    }
}
