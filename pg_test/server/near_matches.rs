//! Finding names within an edit distance, through a threshold on their q-grams.

use fastrand::Rng;

use crate::harness::route::SCAN;
use crate::harness::{Database, environment};

const LETTERS: [char; 8] = ['a', 'e', 'l', 'n', 'r', 's', 't', 'ö'];

fn distance(a: &[char], b: &[char]) -> usize {
    let mut row: Vec<usize> = (0..=b.len()).collect();
    for (i, x) in a.iter().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], i + 1);
        for (j, y) in b.iter().enumerate() {
            let best = (diagonal + usize::from(x != y)).min(row[j] + 1).min(row[j + 1] + 1);
            diagonal = std::mem::replace(&mut row[j + 1], best);
        }
    }
    row[b.len()]
}

fn misspell(rng: &mut Rng, name: &[char]) -> Vec<char> {
    let mut name = name.to_vec();
    for _ in 0..rng.u8(..4) {
        let (at, letter) = (rng.usize(..name.len()), rng.choice(LETTERS).unwrap());
        match rng.u8(..3) {
            0 => name.insert(at, letter),
            1 => name[at] = letter,
            _ => drop(name.remove(at)),
        }
    }
    name
}

/// An edit spoils at most q of a string's q-grams, so a name within k edits shares all but kq.
#[test]
fn a_threshold_on_qgrams_misses_no_name_within_the_distance() {
    let mut rng = Rng::with_seed(environment::seed());
    let originals: Vec<Vec<char>> = (0..100)
        .map(|_| (0..rng.u8(9..15)).map(|_| rng.choice(LETTERS).unwrap()).collect())
        .collect();
    let names: Vec<_> = (0..2000).map(|n| misspell(&mut rng, &originals[n % 100])).collect();
    let texts: Vec<String> = names.iter().map(String::from_iter).collect();

    let database = Database::new();
    let mut session = database.session();
    session.run(&format!(
        "CREATE TABLE people AS SELECT unnest('{{{}}}'::text[]) AS name;
         CREATE INDEX people_bsi ON people USING bsi (bsi_qgrams(name))",
        texts.join(",")
    ));
    for (original, edits) in originals.iter().take(12).zip([0, 1, 2].into_iter().cycle()) {
        let grams = format!("bsi_qgrams('{}')", String::from_iter(original));
        let sql = format!(
            "SELECT name FROM people
             WHERE bsi_overlap(bsi_qgrams(name), {grams}) >= cardinality({grams}) - 3 * {edits}"
        );
        session.agree_with_heap(SCAN, &sql);
        session.steer(SCAN, &sql);
        let candidates = session.rows(&sql);
        for (name, text) in names.iter().zip(&texts) {
            assert!(distance(name, original) > edits || candidates.contains(text), "{text}: {sql}");
        }
        assert!(edits > 1 || candidates.len() < names.len() / 4, "hardly a filter: {sql}");
    }
}
