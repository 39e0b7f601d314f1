// Write the rawlog named by the argument from doubles on standard input: first the beam count,
// aperture, maximum range and mount (x, y, yaw), then for each scan its odometry pose and ranges.
#include <mrpt/io/CFileOutputStream.h>
#include <mrpt/obs/CActionCollection.h>
#include <mrpt/obs/CActionRobotMovement2D.h>
#include <mrpt/obs/CObservation2DRangeScan.h>
#include <mrpt/obs/CSensoryFrame.h>
#include <mrpt/serialization/CArchive.h>

#include <cstdio>
#include <vector>

using namespace mrpt::obs;
using mrpt::poses::CPose2D;

static bool read(std::vector<double>& values) {
  return std::fread(values.data(), sizeof(double), values.size(), stdin) == values.size();
}

int main(int argc, char** argv) {
  std::vector<double> header(6);
  if (argc != 2 || !read(header)) return 2;
  const size_t beams = header[0];
  mrpt::io::CFileOutputStream file(argv[1]);
  auto archive = mrpt::serialization::archiveFrom(file);

  std::vector<double> row(3 + beams);
  CPose2D before;
  for (int index = 0; read(row); index++) {
    const CPose2D odometry(row[0], row[1], row[2]);
    CActionRobotMovement2D movement;
    movement.timestamp = mrpt::Clock::fromDouble(index + 1);
    movement.computeFromOdometry(index ? odometry - before : CPose2D(), {});
    before = odometry;
    CActionCollection action;
    action.insert(movement);

    auto scan = CObservation2DRangeScan::Create();
    scan->timestamp = movement.timestamp;
    scan->sensorLabel = "LASER";
    scan->aperture = header[1];
    scan->maxRange = header[2];
    scan->sensorPose = mrpt::poses::CPose3D(CPose2D(header[3], header[4], header[5]));
    scan->resizeScan(beams);
    for (size_t beam = 0; beam < beams; beam++) {
      const double range = row[3 + beam];
      scan->setScanRange(beam, range);
      scan->setScanRangeValidity(beam, range > 0 && range < scan->maxRange);
    }
    CSensoryFrame frame;
    frame.insert(scan);
    archive << action << frame;
  }
}
