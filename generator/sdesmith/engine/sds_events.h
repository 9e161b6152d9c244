/* The ways into the code of events. A model includes this before its record, and sds_queue.h after it. So SDS_MODEL is
   a constant, the loops over events and gauges unroll, and what the model has no use for is left out. */
#ifndef SDS_EVENTS_H
#define SDS_EVENTS_H

#include "sds_tile.h"
#include "sds_watch.h"

#define SDS_MODEL (&sds_the_model)

SDS_ONE_COPY void sds_meet(sds_desk *desk, sds_party *party, double t, double dt);
SDS_ONE_COPY void sds_take_in_pieces(sds_desk *desk, sds_party *party, const sds_stride *stride);
SDS_ONE_COPY void sds_sweep_watchfully(sds_queue *queue, const sds_tile *tile, const sds_lanes *lanes, int from, int to,
                                       int64_t first, int64_t done, int64_t count);
SDS_ONE_COPY void sds_queue_all(sds_queue *queue, const sds_tile *tile, const sds_lanes *lanes, int from, int to,
                                int64_t step, int64_t done);

#endif
