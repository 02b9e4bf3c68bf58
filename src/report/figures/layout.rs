//! Places the nodes of a graph so that distances on the page follow distances in hops: stress
//! majorisation, after Gansner, Koren and North (2004).

use std::collections::VecDeque;

const ROUNDS: usize = 150;

/// Positions in hops from the top left corner, with the longer side horizontal.
pub fn place(nodes: usize, links: &[[usize; 2]]) -> Vec<[f64; 2]> {
    let hops = distances(nodes, links);
    let farthest =
        |from: usize| (0..nodes).max_by(|&a, &b| hops[from][a].total_cmp(&hops[from][b]));
    let Some(right) = farthest(0) else { return Vec::new() };
    let left = farthest(right).unwrap_or(0);
    // The nodes start out along the longest path. Multiples of the golden ratio give each a
    // different offset from it.
    let start = |node: usize| {
        [(hops[left][node] - hops[right][node]) / 2.0, (node as f64 * 0.618).fract() - 0.5]
    };
    let mut places: Vec<[f64; 2]> = (0..nodes).map(start).collect();
    let rounds = if nodes > 1 { ROUNDS } else { 0 };
    // Each step moves a node to the weighted mean of the positions at which it would have the right
    // distance from each other node.
    for node in (0..rounds * nodes).map(|step| step % nodes) {
        let (mut sum, mut weights) = ([0.0; 2], 0.0);
        for other in (0..nodes).filter(|&other| other != node) {
            let away = [0, 1].map(|axis| places[node][axis] - places[other][axis]);
            let distance = (away[0].powi(2) + away[1].powi(2)).sqrt();
            let stretch = hops[node][other] / distance.max(1e-9);
            let weight = hops[node][other].powi(-2);
            sum = [0, 1]
                .map(|axis| sum[axis] + weight * (places[other][axis] + stretch * away[axis]));
            weights += weight;
        }
        places[node] = sum.map(|sum| sum / weights);
    }
    straighten(&mut places);
    places
}

/// The hops between each two nodes. Nodes with no path between them count as a little farther
/// apart than any others.
fn distances(nodes: usize, links: &[[usize; 2]]) -> Vec<Vec<f64>> {
    let mut neighbours = vec![Vec::new(); nodes];
    for &[a, b] in links {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let from = |first: usize| {
        let mut hops = vec![None; nodes];
        let mut queue = VecDeque::from([(first, 0u32)]);
        while let Some((node, distance)) = queue.pop_front() {
            if hops[node].is_none() {
                hops[node] = Some(distance);
                queue.extend(neighbours[node].iter().map(|&next| (next, distance + 1)));
            }
        }
        hops
    };
    let all: Vec<Vec<Option<u32>>> = (0..nodes).map(from).collect();
    let unlinked_hops = all.iter().flatten().flatten().max().map_or(1, |longest| longest + 1);
    let fill =
        |row: Vec<Option<u32>>| row.iter().map(|h| f64::from(h.unwrap_or(unlinked_hops))).collect();
    all.into_iter().map(fill).collect()
}

/// Turns the principal axis horizontal, and puts the first node on the upper left.
fn straighten(places: &mut [[f64; 2]]) {
    let count = places.len() as f64;
    let centre = [0, 1].map(|axis| places.iter().map(|p| p[axis]).sum::<f64>() / count);
    let moment = |a: usize, b: usize| -> f64 {
        places.iter().map(|p| (p[a] - centre[a]) * (p[b] - centre[b])).sum()
    };
    let (sin, cos) = ((2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1)) / 2.0).sin_cos();
    for place in places.iter_mut() {
        let [x, y] = [0, 1].map(|axis| place[axis] - centre[axis]);
        *place = [x * cos + y * sin, y * cos - x * sin];
    }
    for axis in [0, 1] {
        let sign = if places[0][axis] > 0.0 { -1.0 } else { 1.0 };
        let least = places.iter().map(|p| sign * p[axis]).fold(f64::INFINITY, f64::min);
        for place in places.iter_mut() {
            place[axis] = sign * place[axis] - least;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::place;

    #[test]
    fn a_dumbbell_lies_flat_with_its_senders_on_the_left() {
        let places = place(6, &[[0, 4], [1, 4], [4, 5], [5, 2], [5, 3]]);
        let [h1, h2, h3, h4, r1, r2] = places[..] else { unreachable!() };
        assert!(h1[0].max(h2[0]) < r1[0] && r1[0] < r2[0] && r2[0] < h3[0].min(h4[0]));
        assert!((r1[1] - r2[1]).abs() < 0.05 && h2[1] - h1[1] > 1.0);
    }

    #[test]
    fn lone_and_unlinked_nodes_get_places() {
        for nodes in 1..4 {
            assert!(place(nodes, &[]).iter().flatten().all(|at| at.is_finite()));
        }
    }
}
