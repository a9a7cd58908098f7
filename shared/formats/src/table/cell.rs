//! Reads one cell as a number, in either decimal convention, or as a blank.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use crate::DecimalMark;

pub(super) fn is_number(cell: &str) -> bool {
    parse(cell, DecimalMark::Point)
        .or_else(|| parse(cell, DecimalMark::Comma))
        .is_some()
}

pub fn is_blank(cell: &str) -> bool {
    [
        "",
        "-",
        "--",
        "–",
        "n/a",
        "na",
        "n/e",
        "null",
        "none",
        "unknown",
        "unavailable",
    ]
    .iter()
    .any(|word| word.eq_ignore_ascii_case(cell))
}

pub(super) fn parse(cell: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, thousands) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    if decimal == '.'
        && cell
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.')
    {
        return cell.parse().ok();
    }
    let cell: Cow<str> = match cell.is_ascii() {
        true => cell.into(),
        false => cell
            .nfkc()
            .collect::<String>()
            .replace('−', "-")
            .replace('’', "'")
            .into(),
    };
    let negative = (cell.strip_prefix('-'))
        .or_else(|| cell.strip_suffix('-'))
        .or_else(|| cell.strip_prefix('(')?.strip_suffix(')'));
    let size = negative.or(cell.strip_prefix('+')).unwrap_or(&cell);
    if !size.starts_with(|first: char| first.is_ascii_digit() || first == decimal) {
        return None;
    }
    let (whole, fraction) = size.split_at(size.find([decimal, 'e', 'E']).unwrap_or(size.len()));
    let mut groups = whole.split([thousands, ' ', '\'']);
    let mut digits = groups.next()?.to_owned();
    let may_group = (1..=3).contains(&digits.len()) && !digits.starts_with('0');
    for group in groups {
        digits += (may_group && group.len() == 3).then_some(group)?;
    }
    match fraction.strip_prefix(decimal) {
        Some(fraction) => digits.extend([".", fraction]),
        None if whole.contains(thousands) && !fraction.is_empty() => return None,
        None => digits += fraction,
    }
    let size: f64 = digits.parse().ok()?;
    Some(if negative.is_some() { -size } else { size })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mark_reads_only_its_own_numbers() {
        for (cell, point, comma) in [
            ("12", Some(12.0), Some(12.0)),
            (".005", Some(0.005), None),
            ("0,454", None, Some(0.454)),
            ("1.234", Some(1.234), Some(1234.0)),
            ("1,234.5", Some(1234.5), None),
            ("1.234,5", None, Some(1234.5)),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("1’234.5", Some(1234.5), None),
            ("1234,567", None, Some(1234.567)),
            ("1.500E-02", Some(0.015), None),
            ("−1,5", None, Some(-1.5)),
            ("(2.5)", Some(-2.5), None),
            ("2.5-", Some(-2.5), None),
            ("１２", Some(12.0), Some(12.0)),
            ("NaN", None, None),
            ("inf", None, None),
            ("--1", None, None),
            ("1.2.3", None, None),
            ("5 kWh", None, None),
        ] {
            let read = (
                parse(cell, DecimalMark::Point),
                parse(cell, DecimalMark::Comma),
            );
            assert_eq!(read, (point, comma), "{cell}");
        }
    }
}
