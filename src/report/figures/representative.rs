//! The runs whose time series stand for their cells.

use crate::report::load::experiment::Run;

/// One run of each cell that has any, with the cell's index. They are of one repetition if the
/// cells have one in common, since lines from different seeds would make luck look like an effect.
pub fn representatives(cells: &[Vec<Run>]) -> Vec<(usize, &Run)> {
    let indices = Vec::from_iter((0..cells.len()).filter(|&index| !cells[index].is_empty()));
    let cells = Vec::from_iter(indices.iter().map(|&index| cells[index].as_slice()));
    let each_by_itself =
        || cells.iter().filter_map(|&runs| typical_block(&[runs])).flatten().collect();
    indices.into_iter().zip(typical_block(&cells).unwrap_or_else(each_by_itself)).collect()
}

/// The most typical block, which is the runs of one repetition, one from each cell.
///
/// Blocks that did best in the self-check are preferred, and then those with the most captures. Of
/// the rest, the one whose goodputs rank nearest to the medians of their cells wins.
fn typical_block<'a>(cells: &[&'a [Run]]) -> Option<Vec<&'a Run>> {
    let block = |first: &Run| -> Option<Vec<&'a Run>> {
        let is_partner = |run: &&Run| run.summary.repetition == first.summary.repetition;
        cells.iter().map(|runs| runs.iter().find(is_partner)).collect()
    };
    let mut blocks = Vec::from_iter(cells.first()?.iter().filter_map(block));
    let health = |block: &Vec<&Run>| {
        let valid = block.iter().filter(|run| run.summary.valid).count();
        (valid, block.iter().filter(|run| run.summary.warnings.is_empty()).count())
    };
    let best = blocks.iter().map(health).max()?;
    blocks.retain(|block| health(block) == best);

    let captures = |block: &Vec<&Run>| block.iter().filter(|run| has_capture(run)).count();
    let most_captures = blocks.iter().map(captures).max()?;
    blocks.retain(|block| captures(block) == most_captures);

    let middle = (blocks.len() - 1) / 2;
    let mut distances = vec![0; blocks.len()];
    for cell in 0..cells.len() {
        let mut order = Vec::from_iter(0..blocks.len());
        order.sort_by(|&a, &b| goodput(blocks[a][cell]).total_cmp(&goodput(blocks[b][cell])));
        for (rank, block) in order.into_iter().enumerate() {
            distances[block] += rank.abs_diff(middle).pow(2);
        }
    }
    let nearest = (0..blocks.len()).min_by_key(|&block| distances[block])?;
    Some(blocks.swap_remove(nearest))
}

/// Whether a run's folder has a capture. A finding of `testbed hunt` keeps those of only one
/// repetition.
fn has_capture(run: &Run) -> bool {
    let mut files = run.path.read_dir().into_iter().flatten().flatten();
    files.any(|file| file.file_name().as_encoded_bytes().ends_with(b".pcap"))
}

/// The goodput of the run's first transfer.
fn goodput(run: &Run) -> f64 {
    run.summary.flows.iter().find_map(|flow| flow.metrics.goodput_mbps).unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::analysis::made_up;
    use crate::results::Metrics;

    /// The repetitions that are shown of cells with these repetitions and goodputs.
    fn shown(cells: [&[(u32, f64)]; 2], invalid: u32) -> Vec<u32> {
        let run = |&(repetition, mbps): &(u32, f64)| {
            let metrics = Metrics { goodput_mbps: Some(mbps), ..Metrics::default() };
            let mut run = made_up::run("a", Default::default(), repetition, metrics);
            run.summary.valid = repetition != invalid;
            run
        };
        let cells = cells.map(|runs| Vec::from_iter(runs.iter().map(run)));
        representatives(&cells).iter().map(|(_, run)| run.summary.repetition).collect()
    }

    #[test]
    fn the_lines_of_two_variants_come_from_one_repetition_if_they_can() {
        let a = [(1, 10.0), (2, 20.0), (3, 30.0), (4, 40.0), (5, 50.0)];
        let b = [(1, 10.0), (2, 30.0), (3, 50.0), (4, 20.0), (5, 40.0)];
        assert_eq!(shown([&a, &b], 0), [2, 2]);
        assert_eq!(shown([&a, &b], 2), [4, 4]);
        assert_eq!(shown([&a, &b[4..]], 0), [5, 5]);
        assert_eq!(shown([&a[..3], &b[4..]], 0), [2, 5]);
        assert_eq!(shown([&a, &[]], 0), [3]);
    }
}
