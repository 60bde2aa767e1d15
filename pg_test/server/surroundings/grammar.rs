//! A grammar of weighted templates, the texts that it derives, and simpler forms of those.
//!
//! ```text
//! rule:
//!   3 a template of weight three, with a {hole} for a text of another rule,
//!       which goes on in lines that are indented further
//!   1 {rule#1} and {rule#1} are one text
//!   1 {rule +flag +another} sets flags for all that is derived in the hole
//!   1 [flag] a template that is used only where the flag is set
//! ```
//!
//! A rule's first usable template is its simplest, and must not lead back to the rule.

use std::collections::HashMap;

use fastrand::Rng;

/// From this depth on, only the simplest templates are used.
const DEPTH_LIMIT: usize = 9;

type Text = &'static str;

pub struct Grammar {
    rules: HashMap<Text, Vec<Template>>,
}

#[derive(Default)]
struct Template {
    weight: u32,
    needs: Option<Text>,
    parts: Vec<Part>,
    holes: Vec<Hole>,
}

enum Part {
    Literal(Text),
    Hole(usize),
}

#[derive(PartialEq)]
struct Hole {
    rule: Text,
    tag: Option<Text>,
    sets: Vec<Text>,
}

/// The choices that led to a text.
#[derive(Clone)]
pub struct Derivation {
    rule: Text,
    flags: Vec<Text>,
    template: usize,
    holes: Vec<Derivation>,
}

fn split_off(text: Text, separator: &str) -> (Text, Option<Text>) {
    text.split_once(separator).map_or((text, None), |(head, tail)| (head, Some(tail)))
}

impl Template {
    fn parse(line: Text) -> Self {
        let (weight, text) = split_off(line, " ");
        let weight = weight.parse().unwrap_or_else(|_| panic!("no weight in: {line}"));
        let text = text.unwrap_or_default();
        let conditional = text.strip_prefix('[').and_then(|text| text.split_once("] "));
        let needs = conditional.map(|(flag, _)| flag);
        let mut template = Self { weight, needs, ..Self::default() };
        template.append(conditional.map_or(text, |(_, text)| text));
        template
    }

    fn append(&mut self, mut text: Text) {
        let opens_hole = |text: &str, at: usize| text[at + 1..].starts_with(char::is_lowercase);
        while let Some((at, _)) = text.match_indices('{').find(|&(at, _)| opens_hole(text, at)) {
            let (inside, rest) = text[at + 1..].split_once('}').expect("a hole is left open");
            let (inside, sets) = split_off(inside, " +");
            let (rule, tag) = split_off(inside, "#");
            let hole = Hole { rule, tag, sets: sets.iter().flat_map(|s| s.split(" +")).collect() };
            let earlier = self.holes.iter().position(|other| tag.is_some() && *other == hole);
            self.parts.push(Part::Literal(&text[..at]));
            self.parts.push(Part::Hole(earlier.unwrap_or(self.holes.len())));
            if earlier.is_none() {
                self.holes.push(hole);
            }
            text = rest;
        }
        self.parts.push(Part::Literal(text));
    }
}

impl Grammar {
    pub fn parse(source: Text) -> Self {
        let mut rules: HashMap<Text, Vec<Template>> = HashMap::new();
        let mut rule = "";
        for line in source.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            if line.starts_with("   ") {
                let template = rules.get_mut(rule).and_then(|rule| rule.last_mut()).expect(line);
                template.append(" ");
                template.append(line.trim());
            } else if line.starts_with(' ') {
                rules.entry(rule).or_default().push(Template::parse(line.trim()));
            } else {
                rule = line.strip_suffix(':').expect(line);
                assert!(!rules.contains_key(rule), "two rules are named {rule}");
            }
        }
        for hole in rules.values().flatten().flat_map(|template| &template.holes) {
            assert!(rules.contains_key(hole.rule), "no rule is named {}", hole.rule);
        }
        Self { rules }
    }

    pub fn derive(&self, rule: Text, rng: &mut Rng) -> Derivation {
        self.expand(rule, Vec::new(), DEPTH_LIMIT, rng)
    }

    fn expand(&self, rule: Text, flags: Vec<Text>, depth: usize, rng: &mut Rng) -> Derivation {
        let templates = &self.rules[rule];
        let weights = templates.iter().map(|template| match template.needs {
            Some(flag) if !flags.contains(&flag) => 0,
            _ => template.weight,
        });
        let draw = if depth == 0 { 0 } else { rng.u32(..weights.clone().sum::<u32>()) };
        let mut total = 0;
        let template = weights.take_while(|weight| {
            total += weight;
            total <= draw
        });
        let template = template.count();
        let holes = templates[template].holes.iter().map(|hole| {
            let flags = flags.iter().chain(&hole.sets).copied().collect();
            self.expand(hole.rule, flags, depth.saturating_sub(1), rng)
        });
        Derivation { holes: holes.collect(), rule, flags, template }
    }

    pub fn text(&self, derivation: &Derivation) -> String {
        let mut text = String::new();
        for part in &self.rules[derivation.rule][derivation.template].parts {
            match *part {
                Part::Literal(literal) => text += literal,
                Part::Hole(hole) => match self.text(&derivation.holes[hole]) {
                    filling if filling.is_empty() => text.truncate(text.trim_end().len()),
                    filling => text += &filling,
                },
            }
        }
        text
    }

    /// The derivations that are one step nearer to the simplest, the largest steps first.
    pub fn simpler(&self, whole: &Derivation) -> Vec<Derivation> {
        let mut simpler = Vec::new();
        let simplest = self.expand(whole.rule, whole.flags.clone(), 0, &mut Rng::with_seed(0));
        if simplest.template != whole.template {
            simpler.push(simplest);
        }
        simpler.extend(whole.holes.iter().filter(|hole| hole.rule == whole.rule).cloned());
        for (at, hole) in whole.holes.iter().enumerate() {
            for replacement in self.simpler(hole) {
                let mut changed = whole.clone();
                changed.holes[at] = replacement;
                simpler.push(changed);
            }
        }
        simpler
    }
}

impl Derivation {
    /// The rule of the first hole in the outermost use of `rule`.
    pub fn choice_in(&self, rule: &str) -> Option<Text> {
        match self.rule == rule {
            true => self.holes.first().map(|hole| hole.rule),
            false => self.holes.iter().find_map(|hole| hole.choice_in(rule)),
        }
    }

    /// The rule of the last hole.
    pub fn ending(&self) -> Text {
        self.holes.last().map_or(self.rule, |hole| hole.rule)
    }
}
