// Time the filter of MRPT's kf-slam, without that program's display and logging.
//
//   kf_slam SETTINGS.ini STEPS CPU_LIMIT
//
// STEPS starts with the sensor's range and field of view. Then each step has its motion (3), the
// motion's covariance (9), the sensor's position (2), a count, and that many of (range, bearing,
// id). Prints "x y yaw seconds" for each step, a blank line, and "x y" for each landmark.
#include <mrpt/config/CConfigFile.h>
#include <mrpt/obs/CActionRobotMovement2D.h>
#include <mrpt/slam/CRangeBearingKFSLAM2D.h>

#include <cstdio>
#include <ctime>
#include <fstream>

using namespace mrpt::obs;
using namespace mrpt::poses;

static CActionCollection::Ptr read_motion(std::istream& in) {
  double x = 0, y = 0, yaw = 0;
  in >> x >> y >> yaw;
  auto change = CPosePDFGaussian::Create(CPose2D(x, y, yaw));
  for (int i = 0; i < 9; i++) in >> change->cov(i / 3, i % 3);
  CActionRobotMovement2D movement;
  movement.estimationMethod = CActionRobotMovement2D::emScan2DMatching;  // keeps this covariance
  movement.poseChange = CPosePDF::Ptr(change);
  auto action = CActionCollection::Create();
  action->insert(movement);
  return action;
}

static CSensoryFrame::Ptr read_detections(std::istream& in, double range, double view) {
  auto seen = CObservationBearingRange::Create();
  double x = 0, y = 0, count = 0;
  in >> x >> y >> count;
  seen->sensorLocationOnRobot = CPose3D(x, y, 0);
  seen->maxSensorDistance = range;
  seen->fieldOfView_yaw = view;
  seen->sensedData.resize(count);
  for (auto& detection : seen->sensedData) {
    in >> detection.range >> detection.yaw >> detection.landmarkID;
    detection.pitch = 0;
  }
  auto frame = CSensoryFrame::Create();
  frame->insert(seen);
  return frame;
}

static void print_landmarks(const mrpt::slam::CRangeBearingKFSLAM2D& slam) {
  mrpt::slam::CRangeBearingKFSLAM2D::KFArray_FEAT landmark;
  for (size_t i = 0; i < slam.getNumberOfLandmarksInTheMap(); i++) {
    slam.getLandmarkMean(i, landmark);
    std::printf("%.6f %.6f\n", landmark[0], landmark[1]);
  }
}

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  mrpt::slam::CRangeBearingKFSLAM2D slam;
  slam.loadOptions(mrpt::config::CConfigFile(argv[1]));
  slam.setMinLoggingLevel(mrpt::system::LVL_ERROR);
  std::ifstream in(argv[2]);
  double range = 0, view = 0;
  in >> range >> view;

  for (double left = std::stod(argv[3]); left > 0;) {
    auto action = read_motion(in);
    auto frame = read_detections(in, range, view);
    if (!in) break;
    const auto started = std::clock();
    slam.processActionObservation(action, frame);
    CPosePDFGaussian pose;
    slam.getCurrentRobotPose(pose);
    const double seconds = double(std::clock() - started) / CLOCKS_PER_SEC;
    std::printf("%.6f %.6f %.6f %.6f\n", pose.mean.x(), pose.mean.y(), pose.mean.phi(), seconds);
    left -= seconds;
  }
  std::printf("\n");
  print_landmarks(slam);
}
