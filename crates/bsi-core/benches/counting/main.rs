//! Times every counting method against the automatic choice, on one segment, and prints Markdown
//! tables.
//!
//! Arguments: any of `count`, `grid` and `random` to run only those parts, and a number as the
//! seed.

mod baselines;
mod inputs;

use std::hint::black_box;
use std::time::Instant;

use bsi_core::bits::simd::Level;
use bsi_core::bits::{Bitmap, SEGMENT_ROWS};
use bsi_core::count::{self, Algorithm, Inputs, Route, Routes};
use bsi_core::slices::{Sliced, Slices};
use fastrand::Rng;
use inputs::{FAMILIES, Query, Stored, log_uniform};

/// Microseconds that are added for each look at a fragment, for reaching its page.
const LOOK: f64 = 0.15;

/// How many times slower than the best method the automatic choice may be.
const BAR: f64 = 1.25;

const ROUTES: [(&str, Routes); 5] = [
    ("adder", Routes { lists: Route::Adder, ranges: Route::Adder }),
    ("ripple", Routes { lists: Route::Ripple, ranges: Route::Ripple }),
    ("nibbles", Routes { lists: Route::Nibbles, ranges: Route::Adder }),
    ("bytes", Routes { lists: Route::Bytes, ranges: Route::Adder }),
    ("edges", Routes { lists: Route::Edges, ranges: Route::Edges }),
];

type Method<'a, T> = (&'static str, Box<dyn Fn(&Query) -> T + 'a>);

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let named = |part: &str| arguments.iter().any(|argument| argument == part);
    let wanted = |part| named(part) || !["count", "grid", "random"].into_iter().any(named);
    let rng = &mut Rng::with_seed(arguments.iter().find_map(|a| a.parse().ok()).unwrap_or(1));
    println!("Microseconds for a segment, with {:?} kernels.", Level::current());
    let pools = FAMILIES.map(|(name, make)| {
        (name, (0..1500).map(|_| Stored::new(&make(rng, SEGMENT_ROWS))).collect::<Vec<_>>())
    });
    if wanted("count") {
        counts(rng, &pools);
    }
    if wanted("grid") {
        grid(rng, &pools);
    }
    if wanted("random") {
        random(rng);
    }
}

fn counts(rng: &mut Rng, pools: &[(&str, Vec<Stored>)]) {
    let mut table = Table::new("Counting every row");
    let mut methods: Vec<Method<Slices>> = vec![("chosen", Box::new(|q| count::count(q).unwrap()))];
    for (name, routes) in ROUTES {
        methods.push((name, Box::new(move |q| count::count_by(q, routes).unwrap())));
    }
    let same = |a: &Slices, b: &Slices| a.bounds() == b.bounds() && a.slices() == b.slices();
    for (family, pool) in pools {
        for n in [3, 10, 40, 200, 1000] {
            let queries = draw(rng, pool, n, SEGMENT_ROWS);
            table.row(&format!("{family}, N={n}"), &measure(&methods, &queries, same));
        }
    }
    table.finish();
}

fn grid(rng: &mut Rng, pools: &[(&str, Vec<Stored>)]) {
    let mut table = Table::new("Thresholds");
    let mask = Bitmap::all(SEGMENT_ROWS);
    for (family, pool) in pools {
        for n in [3, 10, 40, 200, 1000] {
            let queries = draw(rng, pool, n, SEGMENT_ROWS);
            let mut thresholds = vec![(n / 7).clamp(2, 20).min(n - 2), n.div_ceil(2), n - n / 10];
            thresholds.dedup();
            for threshold in thresholds {
                let times = measure(&methods(threshold, &mask), &queries, Bitmap::eq);
                table.row(&format!("{family}, N={n}, T={threshold}"), &times);
            }
        }
    }
    table.finish();
}

/// Cells off the grid: random mixes of forms, sizes, thresholds, masks and segments.
fn random(rng: &mut Rng) {
    let mut table = Table::new("Thresholds on random shapes");
    for _ in 0..60 {
        let rows = if rng.u8(..4) == 0 { rng.usize(2000..SEGMENT_ROWS) } else { SEGMENT_ROWS };
        let n = log_uniform(rng, 3.0, 1000.0) as usize;
        let (centre, spread) = (log_uniform(rng, 0.000_3, 0.3), log_uniform(rng, 1.2, 30.0));
        let ranged = rng.choice([0.0, 0.0, 0.3, 1.0]).unwrap();
        let length = log_uniform(rng, 10.0, 2000.0);
        let mut make = |_| {
            let density = log_uniform(rng, centre / spread, centre * spread).min(0.9);
            Stored::new(&match rng.f64() < ranged {
                true => inputs::clustered(rng, rows, density, length),
                false => inputs::scattered(rng, rows, density),
            })
        };
        let pool: Vec<Stored> = (0..(n * 3 / 2).max(400)).map(&mut make).collect();
        let threshold = 1 + (rng.f64().powi(2) * n as f64) as usize;
        let kept = if rng.bool() { 1.0 } else { log_uniform(rng, 0.000_1, 0.5) };
        let mask = if kept < 1.0 { inputs::scattered(rng, rows, kept) } else { Bitmap::all(rows) };
        let times = measure(&methods(threshold, &mask), &draw(rng, &pool, n, rows), Bitmap::eq);
        let ranged = ranged * 100.0;
        let kept = mask.count();
        let inputs = format!("density {centre:.4}, {ranged}% clustered");
        table.row(&format!("{inputs}, N={n}, T={threshold}, {kept} of {rows} rows"), &times);
    }
    table.finish();
}

/// Enough different queries that the branch predictor cannot learn them.
fn draw<'a>(rng: &mut Rng, pool: &'a [Stored], n: usize, rows: usize) -> Vec<Query<'a>> {
    (0..(1200 / n).max(2)).map(|_| Query::draw(rng, pool, n, rows)).collect()
}

fn methods(threshold: usize, mask: &Bitmap) -> Vec<Method<'_, Bitmap>> {
    let by = move |q: &Query, algorithm| {
        count::at_least_by(q, threshold, mask, Some(algorithm)).unwrap()
    };
    let mut methods: Vec<Method<Bitmap>> = vec![
        ("chosen", Box::new(move |q| count::at_least(q, threshold, mask).unwrap())),
        ("Looped", Box::new(move |q| by(q, Algorithm::Looped))),
    ];
    for (name, routes) in ROUTES {
        methods.push((name, Box::new(move |q| by(q, Algorithm::Sum(routes)))));
    }
    // Pruning gets the best of several settings: how often a row must recur to be a candidate.
    for (_, routes) in &ROUTES[..4] {
        for recurring in [0, 1, 2, 4, 8, 24] {
            let first = move |n: usize| if recurring == 0 { 0 } else { n - threshold + recurring };
            let algorithm = move |n| Algorithm::Prune { routes: *routes, first: first(n) };
            methods.push(("prune", Box::new(move |q| by(q, algorithm(q.shapes().len())))));
        }
    }
    methods.push(("BSTM", Box::new(move |q| baselines::bstm(q, threshold, mask))));
    for (name, baseline) in [
        ("ScanCount", baselines::scan_count as fn(&Query, usize) -> Bitmap),
        ("MergeOpt", baselines::merge_opt),
        ("DivideSkip", baselines::divide_skip),
        ("w2CtI", baselines::w2cti),
        ("RBMrg", baselines::rbmrg),
    ] {
        let masked = move |q: &Query| {
            let mut found = baseline(q, threshold);
            found.and(mask);
            found
        };
        methods.push((name, Box::new(masked)));
    }
    methods
}

/// The mean time of each method in its best round, after checking that its answers equal the first
/// method's. A method that is far behind runs a single round, of as many queries as fit in a few
/// milliseconds.
fn measure<T>(
    methods: &[Method<T>],
    queries: &[Query],
    same: impl Fn(&T, &T) -> bool,
) -> Vec<(&'static str, f64)> {
    let time = |queries: &[Query], each: &mut dyn FnMut(&Query)| {
        queries.iter().for_each(|query| query.looks.set(0));
        let start = Instant::now();
        queries.iter().for_each(each);
        let elapsed = start.elapsed().as_secs_f64() * 1e6;
        let looks: usize = queries.iter().map(|query| query.looks.get()).sum();
        (elapsed + looks as f64 * LOOK) / queries.len() as f64
    };
    let expected: Vec<T> = queries.iter().map(&methods[0].1).collect();
    let mut times = Vec::new();
    for (name, method) in methods {
        let mut total = 0.0;
        let mut done = 0;
        while done < queries.len() && total < 2000.0 {
            let mut answer = None;
            total += time(&queries[done..=done], &mut |query| answer = Some(method(query)));
            assert!(same(&answer.unwrap(), &expected[done]), "{name} disagrees");
            done += 1;
        }
        times.push((*name, total / done as f64));
    }
    drop(expected);
    let mut timed = vec![false; methods.len()];
    let mut order: Vec<usize> = (0..methods.len()).collect();
    for round in 0..20 {
        let best = times.iter().map(|(_, time)| *time).fold(f64::INFINITY, f64::min);
        let cutoff = best * [6.0, 3.0, 2.0, 2.0, 1.5, 1.5].get(round).unwrap_or(&1.15);
        // A method inherits the caches that the one before it leaves.
        Rng::with_seed(round as u64).shuffle(&mut order);
        for &at in &order {
            if at == 0 || times[at].1 < cutoff {
                let now = time(queries, &mut |query| drop(black_box(methods[at].1(query))));
                times[at].1 = if timed[at] { times[at].1.min(now) } else { now };
                timed[at] = true;
            }
        }
    }
    // The least of many noisy times is too low. So the leading rival and the automatic choice are
    // timed again, alternately, until the leader is a method that has been timed again.
    let mut confirmed = vec![false; methods.len()];
    while let Some(rival) = (1..methods.len()).min_by(|&a, &b| times[a].1.total_cmp(&times[b].1))
        && !std::mem::replace(&mut confirmed[rival], true)
    {
        (times[0].1, times[rival].1) = (f64::INFINITY, f64::INFINITY);
        for at in [0, rival].into_iter().cycle().take(30) {
            let now = time(queries, &mut |query| drop(black_box(methods[at].1(query))));
            times[at].1 = times[at].1.min(now);
        }
    }
    times.dedup_by(|next, kept| {
        kept.1 = if next.0 == kept.0 { kept.1.min(next.1) } else { kept.1 };
        next.0 == kept.0
    });
    times
}

/// A table of times. The first time in each row is that of the automatic choice.
struct Table {
    ratios: Vec<f64>,
    wins: Vec<(&'static str, usize)>,
}

impl Table {
    fn new(title: &str) -> Self {
        println!("\n## {title}\n");
        Self { ratios: Vec::new(), wins: Vec::new() }
    }

    fn row(&mut self, cell: &str, times: &[(&'static str, f64)]) {
        if self.ratios.is_empty() {
            let names: Vec<&str> = times.iter().map(|(name, _)| *name).collect();
            println!("| Inputs | {} | chosen / best |", names.join(" | "));
            println!("|---|{}", "--:|".repeat(names.len() + 1));
            self.wins = names[1..].iter().map(|&name| (name, 0)).collect();
        }
        let best = (1..times.len()).min_by(|&a, &b| times[a].1.total_cmp(&times[b].1)).unwrap();
        self.wins[best - 1].1 += 1;
        print!("| {cell} |");
        for (at, (_, time)) in times.iter().enumerate() {
            let mark = if at == best { "**" } else { "" };
            let digits = usize::from(*time < 100.0);
            print!(" {mark}{time:.digits$}{mark} |");
        }
        println!(" {:.2} |", self.ratios.push_mut(times[0].1 / times[best].1));
    }

    fn finish(mut self) {
        self.ratios.sort_by(f64::total_cmp);
        let cells = self.ratios.len();
        let within = self.ratios.partition_point(|&r| r <= BAR);
        let (median, worst) = (self.ratios[cells / 2], self.ratios[cells - 1]);
        println!("\nThe chooser is within {BAR} times of the best in {within} of {cells} cells.");
        println!("Its median ratio is {median:.2} and its worst {worst:.2}.");
        let wins: Vec<_> = self.wins.iter().map(|(name, wins)| format!("{name} {wins}")).collect();
        println!("Cells won: {}.", wins.join(", "));
    }
}
