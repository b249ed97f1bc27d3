//! The minimum cut that decides where an expression is computed.
//!
//! Flow runs from the operands that lack the expression, through the Φs, to the uses. To cut an edge is to compute the
//! expression there. Of all the cheapest cuts, the one nearest the uses has the shortest live ranges.
//!
//! Zhou, Chen and Chow, "An SSA-based Algorithm for Optimal Speculative Code Motion under an Execution Profile", PLDI
//! 2011; the flow is found as by Edmonds and Karp, JACM 19(2), 1972.

use crate::index::{Chains, key};

pub(super) const SOURCE: u32 = u32::MAX - 1;
pub(super) const SINK: u32 = u32::MAX;

key!(Vertex "n");

pub(super) struct Network {
    nodes: usize,
    /// For each arc, where it comes from and how much more it can carry. The reverse of each is its neighbour.
    arcs: Vec<(Vertex, f32)>,
    incoming: Chains<Vertex, usize>,
}

impl Network {
    pub fn new(nodes: usize) -> Network {
        Network { nodes, arcs: Vec::new(), incoming: Chains::new(nodes + 2) }
    }

    /// The source and the sink come first.
    fn vertex(node: u32) -> Vertex {
        Vertex(node.wrapping_add(2))
    }

    pub fn connect(&mut self, from: u32, to: u32, capacity: f32) {
        for (from, to, capacity) in [(from, to, capacity), (to, from, 0.0)] {
            self.incoming.push(Self::vertex(to), self.arcs.len());
            self.arcs.push((Self::vertex(from), capacity));
        }
    }

    /// Whether each node is on the sink's side of the cut.
    pub fn sink_side(mut self) -> Vec<bool> {
        let [source, sink] = [SOURCE, SINK].map(Self::vertex);
        // For each vertex that can still reach the sink, the arc that leads towards it.
        let (mut towards_sink, mut queue) = (Vec::new(), Vec::new());
        loop {
            towards_sink.clear();
            towards_sink.resize(self.nodes + 2, None);
            queue.clear();
            queue.push(sink);
            for next in 0.. {
                let Some(&vertex) = queue.get(next).filter(|_| towards_sink[source.0 as usize].is_none()) else {
                    break;
                };
                for arc in self.incoming.iter(vertex) {
                    let (from, room) = self.arcs[arc];
                    if room > 0.0 && from != sink && towards_sink[from.0 as usize].is_none() {
                        towards_sink[from.0 as usize] = Some(arc);
                        queue.push(from);
                    }
                }
            }
            let first = towards_sink[source.0 as usize];
            let path: Vec<usize> =
                std::iter::successors(first, |&arc| towards_sink[self.arcs[arc ^ 1].0.0 as usize]).collect();
            let Some(flow) = path.iter().map(|&arc| self.arcs[arc].1).reduce(f32::min) else {
                return towards_sink[2..].iter().map(Option::is_some).collect();
            };
            for arc in path {
                self.arcs[arc].1 -= flow;
                self.arcs[arc ^ 1].1 += flow;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cut_is_the_cheapest_and_of_those_the_nearest_to_the_sink() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..2000 {
            let nodes = random.u32(1..7);
            let mut arcs = Vec::new();
            for _ in 0..random.u32(..16) {
                let (a, b, cost) = (random.u32(..nodes), random.u32(..nodes), random.u8(1..6).into());
                let barred = if random.u8(..4) == 0 { f32::INFINITY } else { cost };
                arcs.push([(SOURCE, a, barred), (a, b, barred), (a, SINK, cost)][random.usize(..3)]);
            }
            let is_in = |side: u32, node: u32| node == SINK || (node != SOURCE && side >> node & 1 != 0);
            let cost = |side: u32| {
                arcs.iter().filter(|arc| !is_in(side, arc.0) && is_in(side, arc.1)).map(|arc| arc.2).sum::<f32>() + 0.0
            };
            let best =
                (0..1 << nodes).min_by(|&a, &b| cost(a).total_cmp(&cost(b)).then(a.count_ones().cmp(&b.count_ones())));

            let mut network = Network::new(nodes as usize);
            arcs.iter().for_each(|&(from, to, capacity)| network.connect(from, to, capacity));
            assert_eq!(
                network.sink_side(),
                (0..nodes).map(|node| is_in(best.unwrap(), node)).collect::<Vec<_>>(),
                "{arcs:?}"
            );
        }
    }
}
