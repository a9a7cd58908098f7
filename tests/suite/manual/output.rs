//! Compares the output that a page shows with what a command really printed.

/// Whether the two texts agree, apart from spaces at the ends of lines and empty lines at either
/// end. In `shown`, a line of `...` stands for any lines, and `[..]` for any part of one line.
pub fn matches(shown: &str, printed: &str) -> bool {
    lines_match(&lines(shown), &lines(printed))
}

fn lines(text: &str) -> Vec<&str> {
    let lines = text.trim_end().lines().map(str::trim_end);
    lines.skip_while(|line| line.is_empty()).collect()
}

fn lines_match(shown: &[&str], printed: &[&str]) -> bool {
    match (shown, printed) {
        (["...", rest @ ..], _) => (0..=printed.len()).any(|n| lines_match(rest, &printed[n..])),
        ([pattern, shown @ ..], [line, printed @ ..]) => {
            line_matches(pattern, line) && lines_match(shown, printed)
        }
        _ => shown.is_empty() && printed.is_empty(),
    }
}

fn line_matches(pattern: &str, line: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("[..]") else {
        return pattern == line;
    };
    line.strip_prefix(start).is_some_and(|line| {
        let mut tails = (0..=line.len()).filter_map(|index| line.get(index..));
        tails.any(|tail| line_matches(rest, tail))
    })
}

#[test]
fn only_the_two_wildcards_excuse_a_difference() {
    for (shown, printed, agree) in [
        ("a\nb", "\na  \nb\n\n", true),
        ("a", "a\nb", false),
        ("a\nb", "a", false),
        ("a\nb", "a\n\nb", false),
        ("total 1.50", "total 1.51", false),
        ("a\n...\nd", "a\nb\nc\nd", true),
        ("...\na\n...", "a", true),
        ("...\nb\n...\na", "a\nb", false),
        ("key [..] of [..]", "key Ué7 of no-4", true),
        ("a [..] c", "a b\nb c", false),
        ("a [..] c", "a b d", false),
    ] {
        assert_eq!(matches(shown, printed), agree, "{shown:?}, {printed:?}");
    }
}
