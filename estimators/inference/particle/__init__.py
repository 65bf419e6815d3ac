"""The pieces of a particle filter that know no model: clouds, resampling, shrinkage, summaries and health.

A filter for a new model supplies a `Proposal` for each bar, and loops:

    cloud = rejuvenate(cloud, discount, rng)
    cloud, step = advance(cloud, proposal_for(cloud, bar), rng)
"""
