//! The README's chart: a group of bars for each headline workload, each group to its own scale.

use super::{Report, Results, Value};

const HEADLINES: [(&str, &str); 5] = [
    ("topk10", "Top 10 by overlap with 10 terms, 1 million rows"),
    ("gcide", "Top 10 most alike dictionary entries, 126,000 rows"),
    ("similar", "Rows that agree on at least T of 32 columns, 200,000 rows"),
    ("aggregate", "Filtered counts, sums and groups, 10 million rows"),
    ("text", "Count under a text query and a number, 126,000 rows"),
];

const WIDTH: f64 = 680.0;
const LABEL_WIDTH: f64 = 130.0;
const LONGEST_BAR: f64 = 460.0;
const LINE_HEIGHT: f64 = 20.0;

pub fn draw(results: &Results) -> String {
    let mut shapes = Vec::new();
    let mut y = 6.0;
    for (workload, title) in HEADLINES {
        y += LINE_HEIGHT;
        shapes.push(format!(r#"<text x="16" y="{y}" font-weight="bold">{title}</text>"#));
        let times = first_case_times(&results[workload]);
        let slowest = times.iter().map(|(_, seconds)| *seconds).fold(0.0, f64::max);
        for (name, seconds) in times {
            y += LINE_HEIGHT;
            let width = (LONGEST_BAR * seconds / slowest).max(1.0);
            let colour = if name == "bsi" { "#d9480f" } else { "#adb5bd" };
            let (left, right, top) = (LABEL_WIDTH - 8.0, LABEL_WIDTH + width + 6.0, y - 12.0);
            shapes.extend([
                format!(r#"<text x="{left}" y="{y}" text-anchor="end">{name}</text>"#),
                format!(
                    r#"<rect x="{LABEL_WIDTH}" y="{top}" width="{width:.1}" height="15" fill="{colour}"/>"#
                ),
                format!(r#"<text x="{right:.1}" y="{y}">{}</text>"#, Value::Seconds(seconds)),
            ]);
        }
        y += LINE_HEIGHT / 2.0;
    }
    let (height, shapes) = (y + 6.0, shapes.join("\n"));
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" role="img" font-family="sans-serif" font-size="13" fill="#212529">
<title>Time per query of bsi and its peers; shorter is better</title>
<rect width="100%" height="100%" fill="#fff"/>
{shapes}
</svg>
"##
    )
}

fn first_case_times(report: &Report) -> Vec<(&str, f64)> {
    let lines = &report.lines;
    let first_case = lines.iter().take_while(|line| line.case == lines[0].case);
    let times = first_case.filter_map(|line| Some((&*line.contender, line.seconds("Time")?)));
    let mut times: Vec<_> = times.collect();
    times.sort_by(|a, b| a.1.total_cmp(&b.1));
    times
}
