//! "Did you mean ...?"

/// Of `known`, in lower case, the one that `typed` is most likely a misspelling of. It must be two
/// typing errors away at most, or have a `least_likeness` on a scale from 0 to 1.
pub fn closest<'a>(
    typed: &str,
    known: impl IntoIterator<Item = &'a str>,
    least_likeness: f64,
) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let likeness = |name| strsim::sorensen_dice(&typed, name);
    let is_near = |name: &&'a str| {
        likeness(name) >= least_likeness || strsim::damerau_levenshtein(&typed, name) <= 2
    };
    known.into_iter().filter(is_near).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}
