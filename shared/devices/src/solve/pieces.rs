//! Piecewise-linear functions, as pieces in rising order. Between pieces a function is infinite.

/// One linear piece of a function: `value + slope·x`, for `x` from `from` to `to`.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub from: f64,
    pub to: f64,
    pub value: f64,
    pub slope: f64,
}

impl Piece {
    pub fn flat((from, to): (f64, f64), value: f64) -> Self {
        Self {
            from,
            to,
            value,
            slope: 0.0,
        }
    }

    /// The line between two points, each an `(x, y)`.
    pub fn chord(start: (f64, f64), end: (f64, f64)) -> Self {
        let slope = if end.0 > start.0 {
            (end.1 - start.1) / (end.0 - start.0)
        } else {
            0.0
        };
        Self {
            from: start.0,
            to: end.0,
            value: start.1 - slope * start.0,
            slope,
        }
    }

    pub fn at(&self, x: f64) -> f64 {
        self.value + self.slope * x
    }

    fn start(&self) -> (f64, f64) {
        (self.from, self.at(self.from))
    }

    fn end(&self) -> (f64, f64) {
        (self.to, self.at(self.to))
    }

    /// Whether `next` carries on from this piece with neither a gap nor a jump.
    fn joins(&self, next: &Self) -> bool {
        let size = self.value.abs() + next.value.abs() + (self.slope * self.to).abs();
        self.to == next.from && (self.at(self.to) - next.at(self.to)).abs() <= 1e-12 * size
    }
}

/// Appends the lesser of two functions to `out`.
pub fn lower_envelope(a: &[Piece], b: &[Piece], out: &mut Vec<Piece>) {
    let mut push = |piece: &Piece, from: f64, to: f64| match out.last_mut() {
        _ if from >= to => {}
        Some(last) if last.to == from && last.value == piece.value && last.slope == piece.slope => {
            last.to = to
        }
        _ => out.push(Piece { from, to, ..*piece }),
    };
    let (mut i, mut j, mut x) = (0, 0, f64::NEG_INFINITY);
    while let (Some(p), Some(q)) = (a.get(i), b.get(j)) {
        let (p_from, q_from) = (greater(p.from, x), greater(q.from, x));
        if p_from < q_from {
            x = lesser(p.to, q_from);
            push(p, p_from, x);
        } else if q_from < p_from {
            x = lesser(q.to, p_from);
            push(q, q_from, x);
        } else {
            x = lesser(p.to, q.to);
            let (first, last) = (p.at(p_from) - q.at(p_from), p.at(x) - q.at(x));
            if first * last < 0.0 {
                let cross = lesser(p_from + (x - p_from) * first / (first - last), x);
                let (left, right) = if first < 0.0 { (p, q) } else { (q, p) };
                push(left, p_from, cross);
                push(right, cross, x);
            } else {
                push(if first + last <= 0.0 { p } else { q }, p_from, x);
            }
        }
        i += usize::from(p.to <= x);
        j += usize::from(q.to <= x);
    }
    for piece in a[i..].iter().chain(&b[j..]) {
        push(piece, greater(piece.from, x), piece.to);
    }
}

/// Returns the infimal convolution `z ↦ min over x of a(x) + b(z − x)`, and the number of pieces
/// that were processed.
pub fn convolve(a: &[Piece], b: &[Piece]) -> (Vec<Piece>, usize) {
    let pairs = convex_runs(b).flat_map(|b| convex_runs(a).map(move |a| convolve_convex(a, b)));
    let mut parts: Vec<Vec<Piece>> = pairs.collect();
    let work = parts.iter().map(Vec::len).sum();
    while parts.len() > 1 {
        let merged = parts.chunks(2).map(|pair| {
            let mut out = Vec::with_capacity(pair[0].len());
            lower_envelope(&pair[0], pair.get(1).map_or(&[], Vec::as_slice), &mut out);
            out
        });
        parts = merged.collect();
    }
    (parts.pop().unwrap_or_default(), work)
}

/// The sum of two functions, where both are finite.
pub fn add(a: &[Piece], b: &[Piece]) -> Vec<Piece> {
    let (mut i, mut j, mut sum) = (0, 0, Vec::with_capacity(a.len() + b.len()));
    while let (Some(p), Some(q)) = (a.get(i), b.get(j)) {
        let (from, to) = (greater(p.from, q.from), lesser(p.to, q.to));
        if from < to {
            sum.push(Piece {
                from,
                to,
                value: p.value + q.value,
                slope: p.slope + q.slope,
            });
        }
        i += usize::from(p.to <= to);
        j += usize::from(q.to <= to);
    }
    sum
}

/// Replaces stretches of pieces by chords that stay within `error` of them. A convex function stays
/// convex.
pub fn straighten(pieces: &[Piece], error: f64) -> Vec<Piece> {
    let mut chords = Vec::new();
    let mut rest = pieces;
    while let Some(first) = rest.first() {
        let start = first.start();
        // `least` and `most` bound the slopes of the lines from `start` that pass within `error` of
        // every corner so far.
        let (mut least, mut most) = (f64::NEG_INFINITY, f64::INFINITY);
        let mut count = 1;
        while let Some(next) = rest.get(count).filter(|next| rest[count - 1].joins(next)) {
            let (corner, end) = (next.start(), next.end());
            let per_run = 1.0 / (corner.0 - start.0);
            least = greater(least, (corner.1 - start.1 - error) * per_run);
            most = lesser(most, (corner.1 - start.1 + error) * per_run);
            let (run, rise) = (end.0 - start.0, end.1 - start.1);
            if !(least * run..=most * run).contains(&rise) {
                break;
            }
            count += 1;
        }
        chords.push(if count == 1 {
            *first
        } else {
            Piece::chord(start, rest[count - 1].end())
        });
        rest = &rest[count..];
    }
    chords
}

/// The pieces that reach into the range from `low` to `high`.
pub fn overlapping(pieces: &[Piece], low: f64, high: f64) -> &[Piece] {
    let rest = &pieces[pieces.partition_point(|piece| piece.to < low)..];
    &rest[..rest.partition_point(|piece| piece.from <= high)]
}

/// Returns the smaller value. Unlike `f64::min` this has no case for NaN, so it compiles to one
/// instruction.
pub fn lesser<T: PartialOrd>(a: T, b: T) -> T {
    if a < b { a } else { b }
}

pub fn greater<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

fn convex_runs(pieces: &[Piece]) -> impl Iterator<Item = &[Piece]> {
    pieces.chunk_by(|a, b| a.joins(b) && b.slope >= a.slope - 1e-12 * a.slope.abs())
}

/// Convolves two convex functions, by merging their segments in order of slope.
fn convolve_convex(a: &[Piece], b: &[Piece]) -> Vec<Piece> {
    let (mut at_a, mut at_b) = (a[0].start(), b[0].start());
    let (mut i, mut j, mut out) = (0, 0, Vec::with_capacity(a.len() + b.len()));
    while i < a.len() || j < b.len() {
        let (from, height) = (at_a.0 + at_b.0, at_a.1 + at_b.1);
        let slope = if j == b.len() || (i < a.len() && a[i].slope <= b[j].slope) {
            at_a = a[i].end();
            i += 1;
            a[i - 1].slope
        } else {
            at_b = b[j].end();
            j += 1;
            b[j - 1].slope
        };
        let to = at_a.0 + at_b.0;
        if from < to {
            out.push(Piece {
                from,
                to,
                value: height - slope * from,
                slope,
            });
        }
    }
    out
}
